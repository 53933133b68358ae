"""The commands that deal with system files and builds."""

import ast
import os
from argparse import Namespace
from pathlib import Path

from otdgen.cli import measured
from otdgen.declare import files
from otdgen.errors import InputError, OtdgenError
from otdgen.package import SYSTEMS, render
from otdgen.progress import Progress
from otdgen.toolchain import cache, modules, systems


def new(options: Namespace) -> None:
    name = options.name.removesuffix(".py")
    if modules.module_name(name) != name or name.startswith("_"):
        better = modules.module_name(name).lstrip("_") or "my_system"
        raise InputError(f"{name!r} cannot name a system, because it could not be imported. Try {better}.")
    path = Path("systems", f"{name}.py")
    if path.exists():
        raise InputError(f"{path} already exists. Edit it, or choose another name.")
    path.parent.mkdir(exist_ok=True)
    path.write_text(render("new_system.py.jinja", name=name), "utf-8")
    print(f"Wrote {path}. Edit its equations, then try: otdgen ftle {name} -T 10 --plot {name}.png")


def _summary(path: Path) -> str:
    try:
        return (ast.get_docstring(ast.parse(files.read(path))) or "").partition("\n")[0]
    except (SyntaxError, ValueError, InputError):
        return "(cannot be read)"


def list_systems(options: Namespace) -> None:
    own = files.system_files(Path("systems")) if Path("systems").resolve() != SYSTEMS else {}
    bundled = {name: path for name, path in files.system_files(SYSTEMS).items() if name not in own}
    width = max(map(len, own | bundled))
    for heading, found in (("In systems/:", own), ("Bundled:", bundled)):
        if found:
            print(heading, *(f"  {name:{width}}  {_summary(path)}".rstrip() for name, path in found.items()), sep="\n")


def show(options: Namespace) -> None:
    given = measured.system_of(options)
    if options.code:
        print(systems.source_of(given).text, end="")
        return
    from otdgen.declare.describe import describe

    if not isinstance(given, str):
        print(describe(given))
        return
    path = files.find(given)
    system = files.load(path, files.read(path))
    print(f"{system.name}: {_summary(path)}".rstrip(": "), describe(system), sep="\n\n")


def build(options: Namespace) -> None:
    paths = [files.find(name) for name in options.systems] or list(files.system_files(Path("systems")).values())
    if not paths:
        raise InputError("There are no systems/*.py here. Start one with `otdgen new NAME`, or name a bundled system.")
    by_module: dict[str, Path] = {}
    for path in paths:
        other = by_module.setdefault(modules.module_name(path.stem), path)
        if other.resolve() != path.resolve():
            raise InputError(f"{other} and {path} would both be built as {modules.module_name(path.stem)}. Rename one.")
    problems, built = [], []
    with Progress("Building", len(by_module), None if len(by_module) > 1 else False) as progress:
        for done, path in enumerate(by_module.values(), 1):
            try:
                built.append(f"{path} -> {systems.export(systems.source_of(path), Path(options.out))}")
            except OtdgenError as error:
                problems.append(str(error))
            progress.update(done)
    for line in built:
        print(line)
    if problems:
        raise OtdgenError("\n".join(dict.fromkeys(problems)))


def show_cache(options: Namespace) -> None:
    folders = [path for path in cache.contents() if path.is_dir()]
    sizes = [sum(entry.stat().st_size for entry in os.scandir(folder)) for folder in folders]
    summary = f"{len(folders)} entries, {sum(sizes) / 1e6:.1f} MB, in {cache.root()}"
    if options.clear:
        cache.clear()
        if cache.contents():
            raise OtdgenError(f"Cannot delete everything in {cache.root()}. Check its permissions.")
        print(f"Deleted {summary}")
    else:
        print(
            summary,
            *(f"{size / 1e3:8.0f} kB  {path.name}" for path, size in zip(folders, sizes, strict=True)),
            sep="\n",
        )
