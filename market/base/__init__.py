"""What every layer uses: limits, progress, messages, atomic files and workers."""
