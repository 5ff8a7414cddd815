"""Compile the runtime's own programs for A100 cards, on a machine that has none. Nothing runs.

python -m benchmarks.gpu CARDS [WORD ...]

Only the cases whose names hold a WORD are taken. `make gpu-check` installs XLA's GPU compiler. It
fails if a program needs more memory than the guard counted, or calls a solver once for each matrix.
"""

import os
import sys
import warnings
import weakref
from pathlib import Path
from unittest import mock

import equinox as eqx
import jax
import numpy as np
from jax.experimental import topologies
from jax.sharding import Mesh, NamedSharding, PartitionSpec

import qfmct_jax as qf
from qfmct_jax.kernels.choice import KERNELS
from qfmct_jax.runtime import budget, chunks, devices

from . import cases
from .gpu_programs import tally
from .run import header, row

MEMORY = 85_100_068_864
A100 = f"""platform_name: "CUDA" device_description_str: "A100" runtime_version {{major: 13}}
dnn_version_info {{major: 9 minor: 8}} gpu_device_info {{cuda_compute_capability {{major: 8}}
core_count: 108 fpus_per_core: 64 clock_rate_ghz: 1.41 threads_per_warp: 32
threads_per_block_limit: 1024 threads_per_core_limit: 2048 shared_memory_per_block: 49152
shared_memory_per_block_optin: 166912 shared_memory_per_core: 167936
registers_per_core_limit: 65536 registers_per_block_limit: 65536 block_dim_limit_x: 2147483647
block_dim_limit_y: 65535 block_dim_limit_z: 65535 memory_bandwidth: 2039040000000
l2_cache_size: 41943040 device_memory_size: {MEMORY}}}"""


def plain(case):
    return case._replace(options=case.options | {"kernel": "plain"})


def wide(**options):
    usual = {"per_response": True, "calibration": "auto", "resampling": "wild"}
    return cases.WIDE["100, 100,000, 1,000"]._replace(options=usual | options)


SINGULAR = cases.COSTS["a singular WTS, against a regular one"][0]
CASES = {
    **{f"`{name}`": case for name, case in cases.GAINS.items()},
    **{f"plain, as `{n}`": plain(cases.GAINS[n]) for n in ("sums", "wald", "wald_in_span")},
    "slopes": cases.with_options(
        (50,) * 3, 200, 2000, groups="group", slope="age", per_response=True, resampling="wild"
    )._replace(layout="age"),
    "a singular WTS": SINGULAR,
    **{f"`{n}`": cases.SPEED[n] for n in ("large-b", "large-b-wild", "high-dim")},
    "`large-b-bootstrap`": cases.RESAMPLED["large-b-bootstrap"],
    "100 groups": cases.SCALE["100 groups, B = 2e5"],
    "30 groups, step-down": cases.Case((20,) * 30, 5, 10**5, {"stepdown": True}),
    "100,000 responses": wide(),
    "100,000 responses, FDR": wide(error_rate="fdr"),
    "30 unequal groups, in tiers": cases.Case((4, 12, 40) * 10, 5, 10**4, {"per_response": True}),
    "a step-down study": {
        "runs": 800,
        "effects": np.linspace(0, 2, 9).tolist(),
        "scenarios": {"sizes": [10, 10, 5, 5], "responses": 4},
        "procedures": {"n_resamples": 1000, "stepdown": True, "resampling": "parametric"},
    },
}


class Cards:
    """Stands in for the devices. It compiles each program, and makes up its output."""

    def __init__(self, count):
        found = topologies.get_topology_desc(
            platform="cuda", target_config=A100, topology=f"1x1x{count}"
        )
        self.mesh = Mesh(np.array(found.devices), (devices.AXIS,))
        self.forget()

    def forget(self):
        self.programs, self.made, self.peak, self.worst, self.counted = {}, {}, 0, (0, 0, 1), 0

    def check_fits(self, needed, max_memory, remedy, card=False, real=budget.check_fits):
        self.counted = needed if card else self.counted
        real(needed, max_memory, remedy, card)

    def compiled(self, function):
        def call(*given):
            arrays, rest = eqx.partition(given, eqx.is_array)
            shapes = jax.tree.map(self._abstract, arrays)
            key = function, repr((shapes, rest))
            if key not in self.programs:
                jitted = jax.jit(lambda own: function(*eqx.combine(own, rest)), keep_unused=True)
                self.programs[key] = jitted.lower(shapes).compile(), given
            program = self.programs[key][0]
            self._account(program.memory_analysis(), set(map(id, jax.tree.leaves(arrays))))
            return jax.tree.map(self._output, program.out_info, program.output_shardings)

        return call

    def _abstract(self, x):
        layout = self.made.get(id(x), (NamedSharding(self.mesh, PartitionSpec()),))[0]
        return jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=layout)

    def _output(self, shape, layout):
        """It counts against each card for as long as the runtime holds on to it."""
        x = np.broadcast_to(np.ones((), shape.dtype), shape.shape)
        self.made[id(x)] = layout, np.prod(layout.shard_shape(x.shape)) * x.itemsize
        weakref.finalize(x, self.made.pop, id(x), None)
        return x

    def _account(self, memory, arguments):
        own = memory.argument_size_in_bytes + memory.output_size_in_bytes
        own += memory.temp_size_in_bytes - memory.alias_size_in_bytes
        own += sum(size for key, (_, size) in list(self.made.items()) if key not in arguments)
        self.worst = max(self.worst, (own / max(self.counted, 1), own, self.counted))
        self.peak = max(self.peak, own)

    def patches(self):
        memory = 0.75 * MEMORY  # JAX's share by default
        yield mock.patch.multiple(
            devices,
            on_accelerator=lambda: True,
            mesh=lambda: self.mesh,
            compiled=self.compiled,
            _placed=lambda arrays, local: arrays,
        )
        yield mock.patch.multiple(
            budget, check_fits=self.check_fits, device_memory=lambda: (memory, memory)
        )
        yield mock.patch.object(chunks.BlockMaker, "_check", lambda *given: None)


def check(cards, name, case):
    """Prints a row, and gives the kernels that it took and its faults."""
    cards.forget()
    if isinstance(case, dict):
        qf.simulate(case)
        kernels = []
    else:
        kernels = qf.compare(case.data(), **case.arguments()).settings["kernel"].split("+")
    each = {key: tally(program.as_text()) for key, (program, _) in cards.programs.items()}
    makers = {"_chunk": 2, "_summed": 2, "resample_many": 5}  # where each is given its batch
    key = next(key for key in each if key[0].__name__ in makers)
    batch = cards.programs[key][1][makers[key[0].__name__]]
    own, (share, needed, counted) = each[key], cards.worst
    serial = sum(found.serial_solves for found in each.values())
    memory = f"{cards.peak / 2**20:,.0f}", f"{share:.0%}"
    row(name, batch, own.kernels, own.waits, *memory, f"{own.in_float64 / own.written:.0%}", serial)
    faults = [f"{name}: needs {needed:,} bytes, and {counted:,.0f} were counted"] * int(share > 1)
    return kernels, faults + [f"{name}: {serial:,} matrices are solved one by one"] * (serial > 0)


def check_prepared(cards):
    """A prepared test under `vmap`, as a user's own program."""
    test = qf.prepare(cases.Case((20, 20, 10, 10), 4, 1000).data(), n_resamples=1000)
    stacks = [np.stack([x.astype(np.float32)] * 64) for x in test.samples]
    cards.forget()
    cards.compiled(jax.vmap(test))(np.zeros((64, 2), np.uint32), stacks)
    ((program, _),) = cards.programs.values()
    found = tally(program.as_text())
    memory = f"{cards.peak / 2**20:,.0f}", ""
    row("a prepared test", 64, found.kernels, found.waits, *memory, "", found.serial_solves)
    return ["A prepared test solves its matrices one by one"] if found.serial_solves else []


def main(count, *words):
    tools = next(Path(sys.prefix).glob("lib/*/site-packages/nvidia/cu13"))
    os.environ["XLA_FLAGS"] = f"--xla_gpu_autotune_level=0 --xla_gpu_cuda_data_dir={tools}"
    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_num_cpu_devices", int(count))
    warnings.simplefilter("ignore")
    cards, taken, faults = Cards(int(count)), set(), []
    for patch in cards.patches():
        patch.start()
    columns = "Batch", "Kernels", "Waits", "Memory (MiB)", "Of the guard's", "float64", "Serial"
    header(f"{count} × A100", *columns)
    for name, case in CASES.items():
        if not words or any(word in name for word in words):
            kernels, own = check(cards, name, case)
            taken, faults = taken | set(kernels), faults + own
    if not words or "prepared" in words:
        faults += check_prepared(cards)
    faults += [f"No case takes {name}" for name in KERNELS.keys() - taken if not words]
    sys.exit("\n".join(faults) or None)


if __name__ == "__main__":
    main(*sys.argv[1:])
