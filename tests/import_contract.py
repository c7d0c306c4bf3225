"""The contracts that import-linter lacks."""

from importlinter import Contract, ContractCheck, output


class PrivateModules(Contract):
    """A private module is imported only from within its own package."""

    def check(self, graph, verbose):
        trespasses = [
            f"{importer} -> {module}"
            for module in sorted(graph.modules)
            for package, _, name in [module.rpartition(".")]
            if name.startswith("_")
            for importer in sorted(graph.find_modules_that_directly_import(module))
            if not f"{importer}.".startswith(f"{package}.")
        ]
        return ContractCheck(kept=not trespasses, metadata={"trespasses": trespasses})

    def render_broken_contract(self, check):
        for trespass in check.metadata["trespasses"]:
            output.print_error(f"{trespass}: import the name from that package instead")


class NoParentImports(Contract):
    """No module imports a package that holds it, if that package's `__init__.py` leads back.

    `acyclic_siblings` finds every other circle, but leaves `__init__.py` out.
    """

    def check(self, graph, verbose):
        circles = [
            f"{module} -> {package}"
            for module in sorted(graph.modules)
            for package in sorted(graph.find_modules_directly_imported_by(module))
            if module.startswith(f"{package}.") and graph.chain_exists(package, module)
        ]
        return ContractCheck(kept=not circles, metadata={"circles": circles})

    def render_broken_contract(self, check):
        for circle in check.metadata["circles"]:
            output.print_error(f"{circle}: that package's __init__.py imports this module in turn")
