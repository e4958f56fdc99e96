"""Plugins that put the drop-in into a server."""
