"""The life model that splits an up state into hidden stages of wear."""
