"""Spreading work over JAX's devices and hosts."""

import dataclasses
import functools
import hashlib
import ipaddress
import re
import threading
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from ..engine.arrays import Array, in_float64
from ..errors import InputError

AXIS = "devices"
_MOST_PROGRAMS = 32
_LOCK = threading.Lock()
# Long enough for a busy host, and short enough that a dead one is not mistaken for a hang.
_HEARTBEAT_SECONDS = 20
# Cores take whole chunks, which beats XLA's splitting of each small operation among them.
_OPTIONS: dict[str, Any] = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}
_OPTIONS["xla_cpu_prefer_vector_width"] = 512
# JAX 0.10.2 can give wrong sums where YNNPACK does its reductions (jax-ml/jax#39103).
_OPTIONS["xla_cpu_experimental_ynn_fusion_type"] = "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT"
if jax.__version_info__ < (0, 11):  # the older code generator compiles in two thirds of the time
    _OPTIONS["xla_cpu_use_fusion_emitters"] = False


@functools.cache
def _known(name: str) -> bool:
    """Whether the backend takes this compiler option. They come and go between releases."""
    try:
        return bool(jax.jit(lambda: (), compiler_options={name: _OPTIONS[name]}).lower().compile())
    except jax.errors.JaxRuntimeError:
        return False


@functools.cache
def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """`jit` for a job's entry points. It starts the backend."""
    wanted = _OPTIONS if jax.default_backend() == "cpu" else {}
    options = {name: value for name, value in wanted.items() if _known(name)}
    return functools.partial(_call, function, tuple(options.items()))


def _call(function: Callable[..., Any], options: tuple[Any, ...], *given: Any) -> Any:
    leaves, tree = jax.tree.flatten(given)
    known: Any = (_Shape(x.shape, x.dtype) if eqx.is_array(x) else (type(x), x) for x in leaves)
    with _LOCK:
        program = _program(function, options, tree, tuple(known))
    return program(*filter(eqx.is_array, leaves))


class _Shape(NamedTuple):
    shape: tuple[int, ...]
    dtype: Any


@functools.lru_cache(_MOST_PROGRAMS)
def _program(function: Callable[..., Any], options: Any, tree: Any, known: Any) -> Any:
    """A jitted function for one shape alone, since JAX keeps a function's programs with it."""

    @functools.wraps(function, ("__name__",), ())
    def call(*arrays: Array) -> Any:
        waiting = map(jnp.asarray, arrays)  # under `disable_jit` they come as they were given
        leaves = [next(waiting) if isinstance(x, _Shape) else x[1] for x in known]
        return function(*jax.tree.unflatten(tree, leaves))

    del call.__wrapped__
    return jax.jit(call, compiler_options=dict(options))


def eager() -> bool:
    return bool(jax.config.jax_disable_jit)  # type: ignore[attr-defined]


def on_accelerator() -> bool:
    """Whether replicates should be ranked where they are made."""
    return jax.default_backend() != "cpu"


@functools.cache
def mesh() -> Mesh:
    """All devices of all hosts, in a line."""
    return Mesh(np.array(jax.devices()), (AXIS,))


def resident(function: Callable[..., Any], *fixed: Any, local: bool = False) -> Callable[..., Any]:
    """The function compiled, with its leading arguments ready on every device.

    A `local` function runs on the default device alone, so the other hosts need not call it.
    """
    leaves, tree = jax.tree.flatten(fixed)
    arrays = iter(_placed([leaf for leaf in leaves if eqx.is_array(leaf)], local))
    leaves = [next(arrays) if eqx.is_array(leaf) else leaf for leaf in leaves]
    return functools.partial(compiled(function), *jax.tree.unflatten(tree, leaves))


def _placed(arrays: list[np.ndarray], local: bool) -> list[Array]:
    if local or jax.device_count() == 1:
        # `jit` takes small arrays in less time than it takes to place them once.
        small = not on_accelerator() and sum(x.nbytes for x in arrays) < 2**15
        return arrays if small else jax.device_put(arrays)
    sharding = NamedSharding(mesh(), PartitionSpec())
    place = jax.make_array_from_callback
    return [place(x.shape, sharding, np.asarray(x).__getitem__) for x in arrays]


def replicated(tree: Any, *axes: str) -> Any:
    """Inside a program, keep arrays whole on every device, except along named leading `axes`."""
    if jax.device_count() == 1:
        return tree
    return jax.lax.with_sharding_constraint(tree, NamedSharding(mesh(), PartitionSpec(*axes)))


def to_host(chunk: Array) -> np.ndarray:
    """All columns of an array that the devices share out.

    Under JAX 0.12.1, two CPU hosts can wait for ever if its own program gathers them.
    """
    if jax.process_count() == 1:
        return np.asarray(chunk)
    shards = sorted(chunk.addressable_shards, key=lambda shard: shard.index[1].start)
    return np.hstack(list(gather(np.hstack([shard.data for shard in shards]))))


def sum_over_hosts(values: np.ndarray) -> np.ndarray:
    """Add up an array that each host holds."""
    return values if jax.process_count() == 1 else gather(values).sum(0)


def check_hosts_agree(*job: Any) -> None:
    """Refuse to mix the work of hosts that were given different data or options."""
    if jax.process_count() == 1:
        return
    digest = hashlib.sha256()
    for piece in _pieces(job):
        digest.update(piece)
    digests = gather(np.frombuffer(digest.digest(), np.uint8))
    if (digests != digests[0]).any():
        raise InputError(
            "The processes were given different data or options. Run the same command, "
            "on the same file and with the same version, in each of them."
        )


def _pieces(value: Any) -> Iterator[bytes]:
    """All that a value holds, without anything that depends on the process, such as an address."""
    if isinstance(value, np.ndarray):
        yield from (repr(value.shape).encode(), value.tobytes())
    elif dataclasses.is_dataclass(value):
        fields = [getattr(value, field.name) for field in dataclasses.fields(value)]
        yield from _pieces((type(value).__name__, *fields))
    elif isinstance(value, (list, tuple, dict)):
        for item in value.items() if isinstance(value, dict) else value:
            yield from _pieces(item)
        yield b";"
    else:
        yield re.sub(" at 0x[0-9a-f]+", "", repr(value)).encode()


def gather(values: np.ndarray) -> np.ndarray:
    """Every host's array, stacked."""
    from jax.experimental import multihost_utils

    with in_float64():
        return np.asarray(multihost_utils.process_allgather(values))


def join_hosts(
    coordinator: str | None = None, num_processes: int | None = None, process_id: int | None = None
) -> None:
    """Let several processes share each job. Call it in all of them, before any other use of JAX.

    It starts `jax.distributed`. With a loopback address nothing listens on any other interface,
    which a plain `jax.distributed.initialize` does not ensure.

    Args:
        coordinator: "HOST:PORT" of process 0. Under Slurm or Open MPI, JAX detects all three.
        num_processes: How many processes take part.
        process_id: This one's number, from 0.
    """
    local = coordinator is not None and _is_loopback(coordinator.rpartition(":")[0])
    jax.distributed.initialize(
        coordinator,
        num_processes,
        process_id,
        heartbeat_timeout_seconds=_HEARTBEAT_SECONDS,
        shutdown_timeout_seconds=3 * _HEARTBEAT_SECONDS,
        coordinator_bind_address=coordinator if local else None,
    )
    if local:
        _keep_collectives_on_loopback()


def _is_loopback(host: str) -> bool:
    try:
        address = ipaddress.ip_address(host.strip("[]"))
    except ValueError:
        return host.casefold().rstrip(".").rpartition(".")[2] in ("localhost", "ip6-localhost")
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


def _keep_collectives_on_loopback() -> None:
    """Gloo listens on the host's outward address, and JAX has no public way to say otherwise."""
    from jax._src import distributed, xla_bridge
    from jaxlib import _jax

    client: Any = distributed.global_state.client
    collectives = _jax.make_gloo_tcp_collectives(client, hostname="127.0.0.1")
    factory = functools.partial(xla_bridge.make_cpu_client, collectives)
    xla_bridge.register_backend_factory("cpu", factory, priority=0, fail_quietly=False)
