"""Each kind's own pictures, in a module of the kind's name that offers ``pictures``."""
