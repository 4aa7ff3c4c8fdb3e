"""A plug-in's source, with the user's choice of channels applied and its mistakes named."""

import asyncio
import inspect
import logging
from collections.abc import AsyncGenerator
from contextlib import aclosing
from dataclasses import replace
from operator import index
from typing import Any

import numpy as np

from streamrec.channels import Channel, Overrides, Selection, select
from streamrec.errors import PluginError, SourceLostError
from streamrec.registry import SOURCES, Plugin
from streamrec.runtime.credentials import redact, redact_in
from streamrec.sources.limits import check_shape
from streamrec.sources.source import Source
from streamrec.stream import Block, StreamInfo

log = logging.getLogger(__name__)


class PluginSource(Source):
    """The stream at ``uri``. Where the plug-in cannot be loaded, it is a stream without signal."""

    def __init__(self, plugin: Plugin, uri: str, name: str | None, overrides: Overrides) -> None:
        self._source: Source | None = None
        super().__init__(name or redact(uri))
        self._plugin, self._uri, self._overrides = plugin, uri, overrides
        self._selection: Selection | None = None
        self._channels = 0
        try:
            source_class = SOURCES.load(plugin.name, _verify)
            with plugin.blamed():
                source = source_class(uri)
                self.name = name or redact(getattr(source, "name", uri))
            self._source = source
            if hasattr(source, "counters"):
                self.counters = source.counters
        except PluginError as error:
            self.problem = str(error)

    @property
    def problem(self) -> str:
        """The plug-in's own account, or why it cannot be loaded."""
        return redact_in(str(getattr(self._source, "problem", self._problem)), self._uri)

    @problem.setter
    def problem(self, problem: str) -> None:
        self._problem = problem

    async def connect(self) -> AsyncGenerator[StreamInfo | Block, None]:
        """The plug-in's description and blocks, of the chosen channels."""
        if self._source is None:
            raise SourceLostError(self.problem)
        try:
            async with aclosing(self._source.connect()) as items:
                async for item in items:
                    yield self._described(item) if isinstance(item, StreamInfo) else self._picked(item)
                    # A source that never waits must still leave the loop to the others.
                    await asyncio.sleep(0)
        except (Exception, SystemExit) as error:
            what = "has no signal" if isinstance(error, SourceLostError) else "failed"
            raise SourceLostError(redact_in(self._plugin.failure(error, what), self._uri)) from error
        raise SourceLostError(f"The {self._plugin} ended its connection.")

    def _described(self, info: StreamInfo) -> StreamInfo:
        check_shape(self._overrides.fs or info.fs, len(info.labels))
        channels = [Channel(str(label), float(info.fs), info.unit or "") for label in info.labels]
        selection = select(channels, self._overrides, source="stream")
        if selection != self._selection:
            log.info("%s: %s", self.name, " ".join([selection.summary, *selection.notes]))
        self._selection, self._channels = selection, len(channels)
        return replace(info, fs=selection.fs, labels=selection.labels, unit=selection.unit)

    def _picked(self, block: Block) -> Block:
        if not (self._selection and isinstance(block, Block)):
            raise TypeError(f"connect must yield a StreamInfo and then Blocks, not {type(block).__name__}")
        samples = np.asarray(block.samples, dtype=np.float64)
        if samples.shape[1:] != (self._channels,):
            raise TypeError(f"a block must have the shape (samples, {self._channels}), not {samples.shape}")
        return replace(block, index=index(block.index), samples=self._selection.pick(samples))


def _verify(source: Any) -> None:
    if not (isinstance(source, type) and issubclass(source, Source)):
        raise TypeError("it must be a subclass of streamrec.Source")
    if inspect.iscoroutinefunction(source.connect) or inspect.isgeneratorfunction(source.connect):
        raise TypeError("its connect must be an async def that yields")
