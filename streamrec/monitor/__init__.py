"""asyncio supervision around the detector: queues, reconnection, many streams."""
