"""Keeping a PyTorch network as it was, wherever in the agent it is hidden."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def networks_unchanged() -> Iterator[None]:
    """Undo and refuse any change that a layer in training mode makes to its own buffers."""
    if (torch := sys.modules.get("torch")) is None:
        yield
        return
    thread, seen = threading.get_ident(), set()
    kept: list[tuple[Any, str, Any, Any]] = []

    def note(network: Any, _: Any) -> None:
        if threading.get_ident() == thread and id(network) not in seen:
            for layer in [layer for layer in network.modules() if id(layer) not in seen]:
                seen.add(id(layer))
                for name, buffer in layer.named_buffers(recurse=False) if layer.training else ():
                    if not torch.nn.parameter.is_lazy(buffer):
                        kept.append((layer, name, buffer, buffer.clone()))

    hook = torch.nn.modules.module.register_module_forward_pre_hook(note)
    try:
        yield
    finally:
        hook.remove()
        changed = []
        for layer, name, buffer, before in kept:
            if not torch.equal(getattr(layer, name).nan_to_num(), before.nan_to_num()):
                with torch.no_grad():
                    setattr(layer, name, buffer.copy_(before))
                changed.append(f"{name} of {type(layer).__name__}")
        if changed:
            raise ValueError(
                f"the network is in training mode, in which every batch changes the {changed[0]}; "
                "put it into evaluation mode with network.eval(). It has been left as it was"
            ) from None
