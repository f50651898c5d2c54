"""The vlapb command."""
