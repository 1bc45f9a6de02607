"""The engine, the judge of when to stop and why, and the recorder."""
