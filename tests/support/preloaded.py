"""What the fork server of `launch` loads once."""

import gc

import scipy.optimize  # noqa: F401
from river import drift, stats  # noqa: F401

import wearline.pipeline.cli.commands.status
import wearline.pipeline.service.service
import wearline.pipeline.web.app  # noqa: F401
from wearline.models.life.warming import warm_up

warm_up()
# A collection in a fork would copy every page that holds an object.
gc.freeze()
