import pytest

from support.grades import GRADES
from support.plant import alerts
from support.watch import Watch


@pytest.fixture
def watch(plant):
    made = []

    def make(*rules, model=GRADES):
        made.append(Watch(plant(m=model, top='schedule.clock = "wall"\n' + alerts(*rules))))
        return made[-1]

    yield make
    for each in made:
        each.alerter.close()
