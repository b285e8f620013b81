import io

from rich.console import Console

from wearline.pipeline.cli.output.tables import table


def printed(width, rows):
    out = Console(file=io.StringIO(), width=width)
    out.print(table("Pumps", ["Asset"], ["Time up\nd"], rows))
    return out.file.getvalue().splitlines()


def test_columns_line_up_also_beside_wide_characters():
    assert printed(80, [["ポンプ7", "1.5"], ["p", "20"]]) == [
        "Pumps",
        "",
        "          Time up",
        " Asset          d",
        " ────────────────",
        " ポンプ7      1.5",
        " p             20",
        "",
    ]


def test_a_narrow_terminal_folds_the_widest_column_and_loses_nothing():
    assert printed(20, [["hall-a/line-2/pump-17", "1.5"]])[5:8] == [" hall-a/li      1.5", " ne-2/pump", " -17"]
