"""The case and the filter to use, and the models that a table of measurements cannot stand for."""

from typing import NamedTuple

from lowfilt_study.errors import InputError
from lowfilt_study.filters import KINDS
from lowfilt_study.filters.contract import Filter, Misfit
from lowfilt_study.model.evaluation import TIME
from lowfilt_study.spec.study import Case, Spec


class Chosen(NamedTuple):
    name: str
    kind: str
    filter: Filter

    def __str__(self) -> str:
        return self.kind if self.name == self.kind else f"{self.name} ({self.kind})"


def only_case(spec: Spec) -> Case:
    case, model = spec.cases[0], spec.cases[0].model
    if len(spec.cases) > 1:
        settings = " ".join(f"--set {setting}" for setting in case.label.split(","))
        raise InputError(
            f"{spec.place('sweep')}: the spec sweeps {len(spec.cases)} cases, and one record needs "
            f"one model. Choose a case, as in {settings}."
        )
    if model.has_shared_noise:
        raise InputError(
            f"{spec.place('model.shared_diffusion')}: a recorded measurement is of one instant, so "
            "its noise cannot also drive the signal. Move shared_diffusion's columns to diffusion."
        )
    if model.is_perfectly_observed or model.observation_noise.has(TIME):
        problem = "is 0" if model.is_perfectly_observed else "depends on t"
        raise InputError(
            f"{spec.place('model.observation_noise')}: observation_noise {problem}, and a recorded "
            "column has one standard deviation above zero. Leave observation_noise out."
        )
    if "time" in model.state_names:
        raise InputError(
            f"{spec.place('model.state')}: a state is called time, like the table's first column. "
            "Rename the state."
        )
    return case


def choose_filter(spec: Spec, case: Case, name: str | None) -> Chosen:
    """The spec's filter of that name, or else that kind with its defaults; by default the first."""
    name = next(iter(case.filters)) if name is None else name
    if name in case.filters:
        kind = spec.document["filters"][name]["kind"]
    elif name in KINDS:
        kind = name
    else:
        kinds = (kind for kind in KINDS if not (_refusal(kind) or _required(kind)))
        raise InputError(
            f"{spec.place('filters')}: there is no filter {name!r}. Give --filter one of the "
            f"spec's names ({', '.join(case.filters)}) or a kind ({', '.join(kinds)})."
        )
    place = spec.place(f"filters.{name}")
    if reason := _refusal(kind):
        raise InputError(
            f"{place}: the kind {kind} cannot filter recorded measurements: "
            f"{reason}. Give --filter ekf, or --filter particle."
        )
    if name in case.filters and case.filters[name].left_out:
        raise InputError(
            f"{place}: the filter leaves a state out, and each row of the output has them all. "
            "Give it an estimate of that state, or take the state out of the model."
        )
    if name in case.filters:
        return Chosen(name, kind, case.filters[name])
    if missing := _required(kind):
        raise InputError(
            f"{place}: the kind {kind} needs the option {missing[0]}. Write the filter in the "
            "spec, and give --filter its name."
        )
    try:
        return Chosen(name, kind, KINDS[kind](case.model, case.epsilons))
    except Misfit as misfit:
        raise InputError(f"{place}: the kind {kind} does not fit the model: {misfit}.") from None


def _refusal(kind: str) -> str | None:
    return KINDS[kind].refuses.get("track")


def _required(kind: str) -> list[str]:
    return [key for key, option in KINDS[kind].options.items() if option.required]
