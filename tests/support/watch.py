"""A plant's monitor and alerter, and what their receivers are told."""

from wearline.pipeline.alerts.alerter import Alerter
from wearline.pipeline.alerts.delivery import MQTT, Route

from .needs import eventually


class Watch:
    def __init__(self, site):
        self.site, self.notices = site, []
        self._open()

    def _open(self):
        route = Route("test", lambda notices: self.notices.extend(notices) or len(notices), 1)
        self.alerter = Alerter(self.site.settings, self.site.store, {MQTT: route}, "http://site")

    def at(self, time, *events, listening=True):
        """What receivers are told after these events."""
        before = len(self.notices)
        self.alerter.judge(self.site.add(events).tick(time), listening)
        eventually(lambda: not self.alerter.delivery_workers[MQTT].waiting, "delivery")
        return [(notice.asset, notice.name, notice.status) for notice in self.notices[before:]]

    def restart(self, old="", new=""):
        self.alerter.close()
        self.site.restart()
        self.site.path.write_text(self.site.path.read_text().replace(old, new))
        self._open()

    @property
    def phases(self):
        return {alert.asset: alert.phase for alert in self.alerter.alerts.values()}


def fired(asset, name="at risk"):
    return [(asset, name, "firing")]


def resolved(asset, name="at risk"):
    return [(asset, name, "resolved")]
