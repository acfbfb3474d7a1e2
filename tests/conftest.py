import os

# Tests run side by side, and BLAS threads that wait for each other would crowd them out.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
