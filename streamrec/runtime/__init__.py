"""What every long-running part needs: waits, logging, the event loop, files and state."""
