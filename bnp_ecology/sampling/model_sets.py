"""``fit_set``: every combination of some formulas and forms, fitted side by side."""

import inspect
import itertools
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import partial
from threading import Event
from typing import Any, NamedTuple

import pymc as pm
import xarray as xr

from bnp_ecology.data import Histories
from bnp_ecology.errors import ConvergenceWarning, DataError, DataWarning, plural, warn
from bnp_ecology.heterogeneity import Form
from bnp_ecology.models.building import added_variables, specification_of
from bnp_ecology.sampling import fitting
from bnp_ecology.sampling.collapsed.problem import Problem, Unsuitable, pose_model
from bnp_ecology.sampling.progress import stages
from bnp_ecology.sampling.settings import Settings
from bnp_ecology.sampling.verdict import Verdict

type Choices[T] = T | Sequence[T] | Mapping[str, T]
type Builder = Callable[[], pm.Model]

# Where giving no formula is not the same as giving "~ 1".
_WITHOUT_A_FORMULA = {"entry": "time", "emigration": "none", "fidelity": "none"}


class FittedSet(NamedTuple):
    fits: dict[str, xr.DataTree]
    failures: dict[str, str]  # why each of the other models has no fit


def _labelled(argument: str, choices: Any, label: Callable[[Any], str]) -> dict[str, Any]:
    if isinstance(choices, Mapping):
        pairs = [(str(name), choice) for name, choice in choices.items()]
    else:
        pairs = [(label(choice), choice) for choice in choices]
    if not pairs:
        raise DataError(f"the list for {argument} is empty. Give at least one choice, or leave it out.")
    labels = [name for name, _ in pairs]
    if repeated := [name for name in labels if labels.count(name) > 1]:
        raise DataError(
            f"{argument} has {repeated[0]!r} twice, which would double its weight. Give it once; "
            "if the two differ, give a dict with names of your own."
        )
    return dict(pairs)


def _right_side(name: str, formula: Any) -> str:
    if formula is None:
        return _WITHOUT_A_FORMULA.get(name, "1")
    return " ".join(str(formula).strip().removeprefix("~").split())


def _is_several(choices: Any) -> bool:
    return isinstance(choices, Mapping | list | tuple)


def candidates(
    build: Callable[..., pm.Model], forms: Choices[Form] | None, formulas: Mapping[str, Any]
) -> dict[str, Builder]:
    """``build(form, **formulas)`` for each combination, named by what was given as a list or a dict."""
    axes = []
    for name, choices in formulas.items():
        if _is_several(choices):
            labelled = _labelled(name, choices, partial(_right_side, name))
            axes.append([(f"{name}({label})", {name: formula}) for label, formula in labelled.items()])
        else:
            axes.append([("", {name: choices})])
    given: Any = forms if _is_several(forms) else [forms]
    if forms is not None and not all(
        isinstance(form, Form) for form in (given.values() if isinstance(given, Mapping) else given)
    ):
        raise DataError("form takes a form such as be.Homogeneous(), or a list or a dict of them.")
    named_forms = {"model": None} if forms is None else _labelled("form", given, lambda form: form.title)
    builders: dict[str, Builder] = {}
    for (title, form), *chosen in itertools.product(named_forms.items(), *axes):
        name = " ".join(label for label, _ in chosen if label)
        if not name or _is_several(forms):
            name = f"{name}, {title}" if name else title
        options = {parameter: formula for _, option in chosen for parameter, formula in option.items()}
        builders[name] = partial(build, *([] if form is None else [form]), **options)
    return builders


class _Sitting:
    """What has become of each model of a set so far."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings._replace(progressbar=False)
        self.fits: dict[str, xr.DataTree] = {}
        self.errors: dict[str, Exception] = {}
        self.warned: dict[tuple[type[Warning], str], list[str]] = {}
        self._stopped = Event()

    @contextmanager
    def attending(self, name: str) -> Iterator[None]:
        """Keeps a model's warnings and its error. Only for the main thread, as the filters are shared."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            try:
                yield
            except Exception as error:  # Whatever went wrong, the other models are still worth having.
                self.errors[name] = error
        for each in caught:
            self.warned.setdefault((each.category, str(each.message)), []).append(name)

    def _unless_stopped(self, done: int) -> None:
        if self._stopped.is_set():
            raise KeyboardInterrupt

    def _sample(self, problem: Problem, cores: int) -> xr.DataTree:
        settings = self.settings._replace(cores=cores)
        return fitting.fit_posed(problem, settings, lambda *stage: self._unless_stopped)

    def in_threads(self, problems: Mapping[str, Problem], advance: Callable[[int], None]) -> None:
        """The kernels release the GIL, and a new process would take longer to start than most fits do."""
        cores_each = max(1, self.settings.cores // max(1, len(problems)))
        running: dict[str, Future[xr.DataTree]] = {}
        threads = ThreadPoolExecutor(self.settings.cores)
        try:
            for name, problem in problems.items():
                running[name] = threads.submit(self._sample, problem, cores_each)
                running[name].add_done_callback(lambda _: advance(1))
            # With a timeout, since Windows does not let Ctrl-C end a wait.
            while wait(running.values(), timeout=0.2).not_done:
                pass
        finally:
            self._stopped.set()
            threads.shutdown(cancel_futures=True)
            for name, future in running.items():
                if not future.cancelled() and not isinstance(future.exception(), KeyboardInterrupt):
                    with self.attending(name):
                        self.fits[name] = future.result()
                        Verdict.of(self.fits[name]).warn()

    def in_turn(self, models: Mapping[str, pm.Model], advance: Callable[[int], None]) -> None:
        """PyMC's samplers spread each model's chains over the cores themselves."""
        draws, tune, chains, cores, seed, *_ = self.settings
        for name, model in models.items():
            with self.attending(name):
                self.fits[name] = fitting.fit(
                    model, draws, tune=tune, chains=chains, cores=cores, random_seed=seed, progressbar=False
                )
            if name in self.fits and self.fits[name].attrs.get("interrupted"):
                raise KeyboardInterrupt
            advance(1)

    def warn(self) -> None:
        for (category, message), names in self.warned.items():
            warn([f"{'; '.join(dict.fromkeys(names))}: {message}"], category)


def _posed(model: pm.Model) -> Problem | None:
    if not isinstance(model, pm.Model) or specification_of(model) is None or added_variables(model):
        return None
    try:
        return pose_model(model)
    except Unsuitable:
        return None


def _reason(error: Exception) -> str:
    return str(error) if isinstance(error, DataError) else f"{type(error).__name__}: {error}"


def fit_each(builders: Mapping[str, Builder], settings: Settings) -> FittedSet:
    """Warns of each model that fails, and raises only if all do."""
    sitting, problems, others = _Sitting(settings), {}, {}
    try:
        with stages(settings.progressbar) as begin:
            advance = begin(f"Building {plural(len(builders), 'model')}", len(builders))
            for name, builder in builders.items():
                with sitting.attending(name):
                    model = builder()
                    if (problem := _posed(model)) is None:
                        others[name] = model
                    else:
                        problems[name] = problem
                advance(1)
            total = len(problems) + len(others)
            advance = begin(f"Fitting {plural(total, 'model')}", total)
            sitting.in_threads(problems, advance)
            sitting.in_turn(others, advance)
    except KeyboardInterrupt:
        if not sitting.fits:
            raise
    if not sitting.fits:
        raise next(iter(sitting.errors.values()), KeyboardInterrupt())
    sitting.warn()
    failures = {name: _reason(error) for name, error in sitting.errors.items()}
    warn((f"{name} failed, and is left out of the set: {why}" for name, why in failures.items()), DataWarning)
    if unfinished := [name for name in builders if name not in sitting.fits and name not in failures]:
        warn([f"Sampling was interrupted, and the set lacks {'; '.join(unfinished)}."], ConvergenceWarning)
    fits = {name: sitting.fits[name] for name in builders if name in sitting.fits}
    return FittedSet(fits, failures | dict.fromkeys(unfinished, "interrupted"))


def fit_set(
    factory: Callable[..., pm.Model],
    data: Histories,
    form: Choices[Form] | None = None,
    *,
    priors: Mapping[str, Any] | None = None,
    draws: int | None = None,
    tune: int | None = None,
    chains: int = 4,
    cores: int | None = None,
    random_seed: Any = None,
    progressbar: bool = True,
    **formulas: Choices[str | None],
) -> dict[str, xr.DataTree]:
    """Fits every combination of some formulas and forms on all cores, ready for ``compare`` and ``average``.

    Each fit has the draws that ``fit`` gives with the same seed, on any number of cores. A model that fails
    is left out with a warning, and Ctrl-C keeps the fits made so far.

    Parameters
    ----------
    factory : function
        Such as ``be.cjs_model``, without its brackets.
    data, priors
        As the factory takes them.
    form : Form, or a list or dict of them, optional
        By default the factory's own, which for ``cjs_model`` is the Dirichlet process.
    draws, tune, chains, cores, random_seed, progressbar
        As in ``fit``.
    **formulas
        For each parameter a formula, a list of them, or a dict of them by short names.

    Returns
    -------
    dict
        The fits, under names such as ``"phi(sex) p(1)"``. Those of two sets combine with ``|``.

    Examples
    --------
    >>> import bnp_ecology as be
    >>> data = be.simulate_captures(200, 5, phi=0.7, p=0.6, random_seed=1)
    >>> fits = be.fit_set(
    ...     be.cjs_model, data, be.Homogeneous(), phi=["~ 1", "~ time"], random_seed=1, progressbar=False
    ... )
    >>> list(fits)
    ['phi(1)', 'phi(time)']
    """
    if not callable(factory):
        raise DataError(
            "fit_set takes a factory first, as in be.fit_set(be.cjs_model, data, phi=['~ 1', '~ time']), "
            f"not {type(factory).__name__}."
        )
    settings = Settings.checked(draws, tune, chains, cores, random_seed, progressbar)
    shared = {} if priors is None else {"priors": priors}
    try:
        inspect.signature(factory).bind(data, *([] if form is None else [form]), **shared, **formulas)
    except TypeError as error:
        name = getattr(factory, "__name__", "the factory")
        raise DataError(f"{name} cannot be called with these arguments: {error}.") from None
    return fit_each(candidates(partial(factory, data, **shared), form, formulas), settings).fits
