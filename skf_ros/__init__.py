"""Position from range and bearing to known stations, with a region that holds."""
