"""The versions of the package and of the files that it writes."""

__version__ = "0.12.0"
FORMAT_VERSION = 10
