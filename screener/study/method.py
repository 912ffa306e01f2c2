"""The `[method]` table: how certificates are learned."""

from dataclasses import dataclass, field, fields

from screener.study.table import Table

METHODS = ("default", "paper", "quadratic")


@dataclass(frozen=True)
class Paper:
    """The parameters of Huang, Gao and Xie's Algorithm 3, by their own letters. The last three are ours."""

    p: int = 0  # hidden units; 0 for twice the states
    q: int = 500  # samples
    r: int = 10  # updates between searches for a counterexample
    eta: float = 0.01
    alpha: float = 1.0
    beta: float = 1.0
    gamma: float = 0.0
    tau: float = 0.1
    u: float = 0.5  # the ball's radius
    n_i: int = 5000  # updates
    n_sr: int = 100  # starts of Newton-Krylov
    inner_radius: float = 0.0  # the paper's l; 0 for a fifth of u
    attempts: int = 8  # the first, and those with remedies
    adam: bool = False  # Algorithm 1 has plain gradient descent


@dataclass(frozen=True)
class Method:
    """A study's method."""

    name: str = METHODS[0]
    paper: Paper = field(default_factory=Paper)


_LARGEST = {"p": 1000, "q": 10**6, "r": 10**6, "n_i": 10**7, "n_sr": 10**5, "attempts": 100}


def read_method(study: Table) -> Method:
    """That of the study."""
    table = study.table("method", ["name", *(each.name for each in fields(Paper))])
    name, values = table.choice("name", METHODS), dict[str, float]()
    for key in (key for key in table if key != "name"):
        if name != "paper":
            raise table.error(key, 'applies only to name = "paper"')
        if key == "adam":
            values[key] = table.flag(key, default=False)
            continue
        values[key] = number = table.number(key, "not negative" if key in ("alpha", "gamma", "tau") else "positive")
        if key in _LARGEST:
            if not (number.is_integer() and number <= _LARGEST[key]):
                raise table.error(key, f"must be a whole number up to {_LARGEST[key]}, not {number:g}")
            values[key] = int(number)
    paper = Paper(**values)  # type: ignore[arg-type]
    if paper.inner_radius >= paper.u:
        raise table.error("inner_radius", f"must be below u, which is {paper.u:g}")
    return Method(name, paper)
