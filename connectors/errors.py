"""The one error that is shown to the user without a traceback."""


class UserError(Exception):
    """A mistake that the user can mend. The message names the place and the remedy."""
