"""The forms that preferences come in, each turned into `Orders`."""
