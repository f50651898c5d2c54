"""Where pixels and headers are kept. Nothing here knows of primary beams.

The modules here are what every kind of image shares. ``memory`` adapts objects in memory,
``stored`` reads files, and ``output`` writes them.
"""
