"""What a request may send."""

from pydantic import BaseModel, ConfigDict, Field, StrictFloat

# Unless it is strict, true passes for 1, which is a second in 1970.
Time = str | StrictFloat | None


class NewEvent(BaseModel):
    """A state event to store."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)
    asset: str
    state: str | None = None
    kind: str = Field("change", description="change, inspection, new or removed")
    time: Time = Field(None, description="Default: now, or by a clock that follows events, a second after the latest")
    installed: Time = None


class Shelf(BaseModel):
    """For how long to shelve an alert. Give one of the two."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)
    until: Time = Field(None, description="By the plant's clock")
    duration: str | None = Field(None, alias="for", description='Such as "8h"')
