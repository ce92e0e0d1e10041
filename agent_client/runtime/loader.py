"""From a policy's name or the user's code to a generator function that can play."""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial, wraps
from importlib import import_module
from numbers import Real
from pkgutil import iter_modules
from typing import Any, get_args

from agent_client import policies
from agent_client.interface import Play, Traits, World
from agent_client.parameters import Range
from protocol.errors import InputError
from protocol.messages import Need
from protocol.usercode.code import Loaded, UserCode, is_function, is_pickled
from protocol.usercode.inspection import name_of, without_partials
from protocol.usercode.local_imports import LocalImports
from protocol.usercode.naming import Address, parameters, read_settings, signature_of
from protocol.usercode.tracebacks import describe_exception

THE_ROUNDS = "T"  # as a horizon, it stands for the run's rounds
ENTRY_POINTS = "bandit_market.policies"
BUILT_IN = tuple(module.name.replace("_", "-") for module in iter_modules(policies.__path__))


@dataclass(frozen=True)
class Policy:
    """One loaded copy of a policy."""

    label: str
    function: Callable[..., Play[Any]]
    arguments: dict[str, Any]
    imports: LocalImports | None = field(default=None, compare=False)  # enter them to play it
    is_pickled: bool = False

    @property
    def traits(self) -> Traits:
        return getattr(self.function, "traits", Traits())

    @property
    def needs(self) -> tuple[Need, ...]:
        """What it needs of a market."""
        unit_means = self.traits.unit_means and self.arguments.get("sigma") is None
        return (*self.traits.needs, "unit-means") if unit_means else self.traits.needs

    @property
    def wants_horizon(self) -> bool:
        """Whether it has yet to be told the run's rounds."""
        return _is_the_rounds(self.arguments.get("horizon"))

    @property
    def horizon(self) -> int | None:
        """The number of rounds that it counts on, if it has such a parameter."""
        parameter = parameters(self.function).get("horizon")
        value: Any = parameter and self.arguments.get(parameter.name, parameter.default)
        known = isinstance(value, Real) and 1 <= float(value) < 2**63
        return math.ceil(value) if known else None

    def told(self, rounds: int) -> "Policy":
        """With the run's rounds as its horizon, if it wants them."""
        if not self.wants_horizon:
            return self
        return replace(self, arguments=self.arguments | {"horizon": rounds})


def load_policy(given: str | UserCode) -> Policy:
    """A new copy each time, unless it is built in or part of a library."""
    code = code_of(given)
    if not is_built_in(code):
        return _policy_of(code, code.load(_find_installed))
    address = Address.parse(code.address)
    module = address.name.replace("-", "_")
    function = getattr(import_module(f"{policies.__name__}.{module}"), module)
    arguments = _arguments(address.name, function, {}, address.settings)
    return Policy(code.address, function, arguments)


def pin_policy(given: str | UserCode) -> tuple[UserCode, Policy]:
    """The policy's code as it is now, and one copy of it."""
    code = code_of(given)
    if is_built_in(code):
        return code, load_policy(code)
    code, loaded = code.pinned(_find_installed)
    return code, _policy_of(code, loaded)


def code_of(given: str | UserCode) -> UserCode:
    """A built-in policy's name may be in any case, and with `_` or `-`."""
    code = UserCode.of(given)
    if is_function(code.address):
        return code
    address = Address.parse(code.address)
    if _usual(address.name) not in BUILT_IN:
        return code
    return UserCode(str(replace(address, name=_usual(address.name))))


def is_built_in(code: UserCode) -> bool:
    return code.address.partition(":")[0] in BUILT_IN and not is_function(code.address)


def policy_names() -> list[str]:
    return [*BUILT_IN, *sorted(set(_installed()) - set(BUILT_IN))]


def _usual(name: str) -> str:
    return name.strip().lower().replace("_", "-")


def _installed() -> dict[str, Any]:
    from importlib.metadata import entry_points  # slow, and a built-in policy does not need it

    return {point.name: point for point in entry_points(group=ENTRY_POINTS)}


def _find_installed(name: str, imports: LocalImports) -> Any:
    installed = _installed()
    alike = {_usual(key): point for key, point in installed.items()}
    if (point := installed.get(name) or alike.get(_usual(name))) is None:
        known = ", ".join(policy_names())
        raise InputError(f"unknown policy {name!r}: give file.py:function, or one of {known}")
    imports.set_aside([point.module.partition(".")[0]])
    try:
        return point.load()
    except Exception as error:
        raise InputError(f"cannot load policy {name}: {describe_exception(error)}") from error


def _policy_of(code: UserCode, loaded: Loaded) -> Policy:
    function, bound = _as_generator_function(loaded.function)
    try:
        signature = signature_of(function)
    except ValueError as error:
        raise InputError(f"{loaded.name} is no policy: {error}") from None
    arguments = _arguments(loaded.name, function, bound, loaded.settings)
    try:
        signature.bind("world", **arguments)
    except TypeError as error:
        raise InputError(f"{loaded.name} cannot be called with the world: {error}") from None
    return Policy(str(code), function, arguments, loaded.imports, is_pickled(code.address))


def _arguments(
    name: str, function: Callable[..., Any], bound: dict[str, Any], settings: str
) -> dict[str, Any]:
    """Those that a partial has `bound`, and over them the `settings`, each within its range."""
    arguments = bound | read_settings(name, function, settings)
    for key, parameter in parameters(function).items():
        value = arguments.get(parameter.name, parameter.default)
        if key == "horizon" and (value is parameter.empty or _is_the_rounds(value)):
            arguments[parameter.name] = THE_ROUNDS
        elif value is not parameter.default:
            _check_range(f"{name}: {key}", value, parameter)
    return arguments


def _is_the_rounds(value: Any) -> bool:
    return isinstance(value, str) and value == THE_ROUNDS


def _check_range(name: str, value: Any, parameter: inspect.Parameter) -> None:
    number = isinstance(value, Real) and not isinstance(value, bool)
    for limits in get_args(parameter.annotation):
        if isinstance(limits, Range) and not (number and value in limits):
            raise InputError(f"{name} must be a number {limits}, not {str(value)!r}")


def _as_generator_function(given: Any) -> tuple[Callable[..., Play[Any]], dict[str, Any]]:
    """A function of the world that has the policy's traits, and the keywords to call it with."""
    traits, layer = None, given
    while traits is None and isinstance(layer, partial):
        traits, layer = getattr(layer, "traits", None), layer.func
    inner, arguments, keywords = without_partials(given)
    if not (traits or arguments or isinstance(inner, type)):
        return inner, keywords
    start = partial(inner, *arguments)
    try:
        signature = signature_of(start)
    except ValueError as error:
        raise InputError(f"{name_of(inner)} cannot be called with the world: {error}") from None
    is_agent = isinstance(inner, type) and not hasattr(inner, "send")
    if is_agent and not (hasattr(inner, "choose") and hasattr(inner, "observe")):
        raise InputError(f"class {inner.__name__} needs the methods choose() and observe(outcome)")

    @wraps(inner, updated=())
    def function(world: World, /, **parameters: Any) -> Any:
        made = start(world, **parameters)
        return _play(made) if is_agent else made

    traits = traits or getattr(inner, "traits", Traits())
    vars(function).update(__signature__=signature, traits=traits)
    return function, keywords


def _play(agent: Any) -> Play[None]:
    choose, observe = agent.choose, agent.observe  # `describe_suspended` looks for `choose`
    try:
        while True:
            observe((yield choose()))
    finally:
        if hasattr(agent, "close"):
            agent.close()
