"""The package's version, where the lowest layers can read it."""

VERSION = "0.1.0"
