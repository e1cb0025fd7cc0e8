"""The commands of `gateware/run`. The exit status is 1 for a failure and 2 for bad usage."""

import argparse
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from . import board, model, report, tools
from .config import Config, ConfigError
from .top import Layer, to_verilog
from .wire import ADDRESS_LENGTH

_PROJECT = Path(__file__).resolve().parent.parent


def _numbers(text: str) -> tuple[int, ...]:
    try:
        return tuple(int(part) for part in text.split(","))
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected numbers with commas between, not {text!r}") from None


def _config(arguments: argparse.Namespace, ports: int, width: int = 8) -> Config:
    return Config(ports, width, arguments.primes, arguments.alarm_hops)


def _check_output(path: Path) -> None:
    """Refuses a path that cannot be written before minutes are spent on what would go there."""
    if path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
        raise ConfigError(f"cannot write {path}; name a file in a folder that exists and is writable")


def _verilog(arguments: argparse.Namespace) -> None:
    config = _config(arguments, arguments.ports, arguments.width)
    layer = arguments.layer or Layer.outermost(config)
    if arguments.output == Path("-"):
        sys.stdout.write(to_verilog(config, layer))
    else:
        _check_output(arguments.output)
        arguments.output.write_text(to_verilog(config, layer))


def _report(arguments: argparse.Namespace) -> None:
    configs = [_config(arguments, ports, arguments.width) for ports in arguments.ports]
    tools.require("yosys")
    if not arguments.json:
        print(
            f"The {arguments.width}-bit core. Size: Yosys synth_xilinx. Clock: nextpnr, {report.ECP5_PART}."
        )
        print(f"{'ports':>5} {'LUTs':>7} {'registers':>10} {'MHz':>5}", flush=True)
    rows = []
    for config in configs:
        size = report.core_size(config)
        mhz = None if arguments.no_clock else round(report.core_clock_mhz(config))
        rows.append({"ports": config.ports, "luts": size.luts, "registers": size.registers, "mhz": mhz})
        if not arguments.json:
            print(f"{config.ports:>5} {size.luts:>7} {size.registers:>10} {mhz or '-':>5}", flush=True)
    if arguments.json:
        print(json.dumps({"width": arguments.width, "rows": rows}))


def _bitstream(arguments: argparse.Namespace) -> None:
    config = _config(arguments, board.PORTS)
    if not 0 <= arguments.id < 256**ADDRESS_LENGTH:
        raise ConfigError(f"an ID is between 0 and {256**ADDRESS_LENGTH - 1}, not {arguments.id}")
    _check_output(arguments.output)
    print(f"building for {arguments.board}, which takes a few minutes", file=sys.stderr)
    with tempfile.TemporaryDirectory() as folder:
        bitstream, clocks = board.build(config, board.BOARDS[arguments.board], arguments.id, Path(folder))
        shutil.copyfile(bitstream, arguments.output)
    for clock, mhz in sorted(clocks.items()):
        print(f"{re.split('[.$]', clock)[-1]} reaches {mhz:.1f} MHz")
    print(f"wrote {arguments.output}")


def _model(arguments: argparse.Namespace) -> None:
    config = _config(arguments, arguments.ports)
    _check_output(arguments.output)
    model.build(config, arguments.output)


def _test(arguments: argparse.Namespace) -> None:
    selection = [] if arguments.long else ["-m", "not long"]
    selection += ["-k", arguments.k] if arguments.k else []
    _call("pytest", "--numprocesses=auto", "--maxprocesses=4", "--dist=worksteal", *selection)


def _lint(arguments: argparse.Namespace) -> None:
    _call("ruff", "format", "--no-cache", *([] if arguments.fix else ["--check"]))
    _call("ruff", "check", "--no-cache", *(["--fix"] if arguments.fix else []))
    _call("mypy", f"--cache-dir={os.devnull}")


def _call(module: str, *arguments: str) -> None:
    if subprocess.run([sys.executable, "-m", module, *arguments], cwd=_PROJECT, check=False).returncode != 0:
        sys.exit(1)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="gateware/run", description="The DumbNet switch as hardware.")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    settings = argparse.ArgumentParser(add_help=False)
    settings.add_argument(
        "--primes",
        type=_numbers,
        default=(),
        metavar="P[,Q]",
        help="build the RDN variant, which divides by P",
    )
    settings.add_argument(
        "--alarm-hops", type=int, default=2, metavar="N", help="hops that alarms start with (2)"
    )
    width = argparse.ArgumentParser(add_help=False)
    width.add_argument(
        "--width", type=int, default=8, metavar="W", help="8 bits for 1 Gbit/s (the default), 64 for 10"
    )

    command = commands.add_parser(
        "verilog", parents=[settings, width], help="write the module dumbnet_switch"
    )
    command.set_defaults(action=_verilog)
    command.add_argument("--ports", type=int, required=True, metavar="N", help="2 to 64")
    command.add_argument(
        "-o", "--output", type=Path, required=True, metavar="FILE", help="- for standard output"
    )
    layers = command.add_mutually_exclusive_group()
    for layer, meaning in [
        (Layer.CORE, "leave out the buffers and MACs"),
        (Layer.STREAMS, "leave out the MACs"),
        (Layer.GMII, "give the MACs GMII in place of RGMII"),
    ]:
        layers.add_argument(f"--{layer.value}", dest="layer", action="store_const", const=layer, help=meaning)

    command = commands.add_parser(
        "report", parents=[settings, width], help="measure the core's size and clock rate"
    )
    command.set_defaults(action=_report)
    command.add_argument(
        "--ports", type=_numbers, default=(2, 4, 8), metavar="N[,N...]", help="port counts (2,4,8)"
    )
    command.add_argument(
        "--no-clock", action="store_true", help="skip place and route, which is the slow part"
    )
    command.add_argument("--json", action="store_true", help="print one JSON value")

    command = commands.add_parser("bitstream", parents=[settings], help="build for an ECP5 board")
    command.set_defaults(action=_bitstream)
    command.add_argument(
        "--board", choices=board.BOARDS, default=next(iter(board.BOARDS)), help="(%(default)s)"
    )
    command.add_argument("--id", type=int, default=1, help="the switch's ID (1)")
    command.add_argument(
        "-o", "--output", type=Path, default=Path("dumbnet_switch.bit"), metavar="FILE", help="(%(default)s)"
    )

    # It has no help, and so is not listed: the protocol that the model speaks is private.
    command = commands.add_parser("model", parents=[settings])
    command.set_defaults(action=_model)
    command.add_argument("--ports", type=int, required=True)
    command.add_argument("-o", "--output", type=Path, required=True)

    command = commands.add_parser("test", help="run the tests")
    command.set_defaults(action=_test)
    command.add_argument(
        "--long", action="store_true", help="also build bitstreams and prove larger crossbars"
    )
    command.add_argument("-k", metavar="WORDS", help="only tests whose names match, as in pytest")

    command = commands.add_parser("lint", help="run ruff and mypy")
    command.set_defaults(action=_lint)
    command.add_argument("--fix", action="store_true", help="mend what ruff can mend")
    return parser


def main() -> int:
    arguments = _parser().parse_args()
    try:
        arguments.action(arguments)
    except (ConfigError, tools.ToolError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2 if isinstance(error, ConfigError) else 1
    except KeyboardInterrupt:
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main())
