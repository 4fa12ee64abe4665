"""`ptctr-vio sim`: the nodes as processes, where there is no `ros2 launch`."""

import ctypes
import fcntl
import importlib.util
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from argparse import Namespace
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from ptctr_vio.configuration.parameters import Parameters
from ptctr_vio.configuration.settings import SimulatorSettings, as_ros_values
from ptctr_vio.core.errors import BAD_INPUT, INTERRUPTED, InputError
from ptctr_vio.core.signals import held
from ptctr_vio.files.output import temporary_folder
from ptctr_vio.files.text import as_yaml
from ptctr_vio.simulation.own_map import with_own_map
from ptctr_vio.simulation.scenario import Scenario

DOMAINS = range(60, 100)
_PR_SET_PDEATHSIG = 1


def fly(arguments: Namespace, scenario: Scenario, parameters: Parameters) -> int:
    if importlib.util.find_spec("rclpy") is None:
        raise InputError('sim needs ROS 2: source it, or install the wheels: pip install ".[ros]"')
    simulator = SimulatorSettings(
        scenario=arguments.scenario,
        seed=arguments.seed,
        noise=not arguments.no_noise,
        speed=arguments.speed,
        duration=arguments.duration or 0.0,
        render=arguments.render,
        out=str(arguments.out),
        overwrite=arguments.overwrite,
        params_file=str(arguments.params or ""),
    )
    with ExitStack() as stack:
        scratch = stack.enter_context(temporary_folder())
        parameters = with_own_map(parameters, scenario, arguments.seed, scratch)
        settings = parameters.for_simulation(arguments.render or scenario.is_rendered, scratch)
        settings["simulator"] = as_ros_values(simulator)
        environment = _environment(stack, arguments.network) | {"ROS_LOG_DIR": str(scratch)}
        sections = {name: {"ros__parameters": values} for name, values in settings.items()}
        file = scratch / "parameters.yaml"
        file.write_text(as_yaml(sections))
        with held():  # The nodes inherit that, and so start up undisturbed.
            nodes = {name: _start(stack, name, file, environment) for name in settings}
        return _supervise(nodes)


def _environment(stack: ExitStack, network: bool) -> dict[str, str]:
    environment = dict(os.environ)
    if not network:
        for name in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"):
            environment.pop(name, None)
        environment["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
        if environment.get("ROS_DISTRO") == "humble":
            environment["ROS_LOCALHOST_ONLY"] = "1"
    chosen = environment.get("ROS_DOMAIN_ID")
    if chosen and not (chosen.isdigit() and int(chosen) <= 232):
        raise InputError(f"ROS_DOMAIN_ID must be from 0 to 232, not '{chosen}'")
    # A domain that the user names is theirs to share; the others are kept from other runs.
    domain = chosen or str(claim_domain(stack, DOMAINS))
    print(f"Flying in ROS_DOMAIN_ID={domain}", file=sys.stderr)
    return environment | {"ROS_DOMAIN_ID": domain}


def claim_domain(stack: ExitStack, domains: range) -> int:
    """Hold a free domain while the stack is open: two runs in one would feed each other."""
    for domain in domains:
        lock = Path(tempfile.gettempdir(), f"ptctr-vio-{os.getuid()}-domain-{domain}.lock")
        with suppress(BlockingIOError):
            fcntl.flock(stack.enter_context(lock.open("a")), fcntl.LOCK_EX | fcntl.LOCK_NB)
            return domain
    raise InputError(f"{len(domains)} runs are under way already; set ROS_DOMAIN_ID for another")


def _start(
    stack: ExitStack, name: str, file: Path, environment: dict[str, str]
) -> subprocess.Popen[bytes]:
    command = [sys.executable, "-m", "ptctr_vio.nodes", name, "--ros-args"]
    process = subprocess.Popen(
        [*command, "--params-file", str(file), "--log-level", "warn"],
        env=environment,
        start_new_session=True,  # Ctrl-C reaches only this process, which stops them in order.
        preexec_fn=lambda: ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM),
    )
    stack.callback(stop, process)
    return process


def _supervise(nodes: dict[str, subprocess.Popen[bytes]]) -> int:
    """Wait for the simulator, which writes the results however the flight ends."""
    simulator, interrupted = nodes["simulator"], threading.Event()

    def interrupt(*_: Any) -> None:
        interrupted.set()
        simulator.terminate()

    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, interrupt)
    while simulator.poll() is None:
        for name, process in nodes.items():
            if process is not simulator and process.poll() is not None:
                if process.returncode != BAD_INPUT:
                    print(f"ptctr-vio: the {name} ended ({process.returncode})", file=sys.stderr)
                stop(simulator, 60.0)
                return BAD_INPUT if process.returncode == BAD_INPUT else 1
        time.sleep(0.05)
    return INTERRUPTED if interrupted.is_set() or simulator.returncode < 0 else simulator.returncode


def stop(process: subprocess.Popen[bytes], patience_s: float = 5.0) -> None:
    process.terminate()
    try:
        process.wait(patience_s)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
