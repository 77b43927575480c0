"""Settings, and the tracker that turns readings into fixes. No clock and no I/O."""
