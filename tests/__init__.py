import os

# The matrices here are small, so more threads only slow each other, and the other worker too.
# This must be set before numpy is imported.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
