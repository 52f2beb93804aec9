"""The base of all that a user writes as keys and values."""

from pydantic import BaseModel, ConfigDict


class ConfigSection(BaseModel):
    """A misspelt key is an error, and so is a number that is not finite."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)
