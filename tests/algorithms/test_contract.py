"""What every algorithm of ours promises, now and later."""

import pickle

import moocore
import numpy as np
import pytest
from algorithms.toys import Flat, Holed, Toy, run
from numpy.testing import assert_array_equal
from pymoo.core.evaluator import Evaluator
from pymoo.core.problem import Problem
from pymoo.core.variable import Real
from pymoo.optimize import minimize

import pymg_algorithms as ma
from pymg_algorithms.catalog import OURS

N_EVALS = 331  # a prime, so that it cuts a batch
QUICK = {
    "imkpso": {"n_iterations": 3, "n_particles": 8, "max_points": 12},
    "glosade": {"pop_size": 8, "n_trials": 3, "n_iterations": 5, "max_points": 12},
}


class Subject:
    def __init__(self, name):
        self.name = name
        self.n_evals = 61 if name in QUICK else N_EVALS
        self.objective_counts = [n_obj for n_obj in (1, 2) if self.takes(Toy(n_obj))]
        self.n_obj = self.objective_counts[0]

    def make(self, **options):
        return ma.get_algorithm(self.name, **QUICK.get(self.name, {}) | options)

    def takes(self, problem):
        try:
            self.make().setup(problem)
        except ma.UnsuitableProblemError:
            return False
        return True

    def run(self, problem, **kwargs):
        return run(problem, self.make(), self.n_evals, **kwargs)

    def set_up(self, problem):
        return self.make().setup(problem, termination=("n_eval", self.n_evals), seed=1)


@pytest.fixture(params=OURS, scope="module")
def subject(request):
    return Subject(request.param)


@pytest.fixture
def pg():
    return pytest.importorskip("pygmo")


def test_spends_the_exact_budget_inside_the_box_and_never_loses_the_best(subject):
    for n_obj in subject.objective_counts:
        problem = Toy(n_obj, constrained=True)
        result = subject.run(problem)
        X = problem.all_seen
        assert len(X) == result.algorithm.evaluator.n_eval == subject.n_evals
        assert (problem.xl <= X).all() and (problem.xu >= X).all()
        front = moocore.filter_dominated(np.tile(problem.objectives(X[X[:, 0] >= 2]), 2))
        found = np.atleast_2d(result.F)
        assert_array_equal(np.unique(found, axis=0), np.unique(front[:, :n_obj], axis=0))
        assert_array_equal(problem.objectives(np.atleast_2d(result.X)), found)


def test_a_budget_below_the_population_still_gives_a_result(subject):
    problem = Toy(subject.n_obj)
    result = run(problem, subject.make(), 3)
    assert len(problem.all_seen) == 3
    assert result.F.min() == problem.objectives(problem.all_seen).min()


def test_the_seed_decides_the_run(subject):
    first, again, other = (subject.run(Toy(subject.n_obj), seed=seed) for seed in (1, 1, 2))
    assert_array_equal(first.problem.all_seen, again.problem.all_seen)
    assert not np.array_equal(first.problem.all_seen, other.problem.all_seen)


def test_ask_and_tell_with_outside_evaluation_equals_minimize(subject):
    problem = Toy(subject.n_obj, constrained=True, n_integers=1)
    algorithm = subject.set_up(problem)
    while algorithm.has_next():
        asked = algorithm.ask()
        F, G = problem.evaluate(asked.get("X"))
        algorithm.tell(infills=asked.set("F", F, "G", G))
    expected = subject.run(Toy(subject.n_obj, constrained=True, n_integers=1))
    assert_array_equal(problem.all_seen, expected.problem.all_seen)
    assert_array_equal(algorithm.result().X, expected.X)


def test_resumes_from_a_pickle_after_any_step(subject):
    algorithm = subject.set_up(Toy(subject.n_obj))
    while algorithm.has_next():
        algorithm.next()
        algorithm = pickle.loads(pickle.dumps(algorithm))
    assert_array_equal(algorithm.result().X, subject.run(Toy(subject.n_obj)).X)


def test_callbacks_history_display_and_evaluators_see_every_generation(subject, capsys):
    calls, batches = [], []
    result = subject.run(
        Toy(subject.n_obj),
        callback=lambda a: calls.append((a.n_gen, a.opt.get("F").min(), len(a.pop))),
        evaluator=Evaluator(callback=lambda batch: batches.append(len(batch))),
        save_history=True,
        verbose=True,
    )
    generations, bests, sizes = np.transpose(calls)
    assert_array_equal(generations, np.arange(len(result.history)) + 1)
    assert (np.diff(bests) <= 0).all() and sizes.min() > 0
    assert [past.opt.get("F").min() for past in result.history] == list(bests)
    assert sum(batches) == subject.n_evals
    assert "n_eval" in capsys.readouterr().out


def test_stops_by_generations_or_when_a_callback_says(subject):
    assert minimize(Toy(subject.n_obj), subject.make(), ("n_gen", 3)).algorithm.n_gen == 4
    stopped = minimize(
        Toy(subject.n_obj), subject.make(), callback=lambda a: a.termination.terminate()
    )
    assert stopped.algorithm.n_gen == 3


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_nan_never_wins(subject):
    for n_obj in subject.objective_counts:
        result = subject.run(Holed(n_obj))
        assert np.isfinite(result.F).all() and np.isfinite(result.problem.all_seen).all()
        assert (np.atleast_2d(result.X)[:, 1] <= 0.5).all()
        hopeless = subject.run(Holed(n_obj, xl=1.0))
        assert hopeless.X is None and np.isfinite(hopeless.problem.all_seen).all()


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_survives_a_flat_objective_one_variable_and_equal_bounds(subject):
    assert subject.run(Flat(subject.n_obj, n_var=1)).F.max() == 0
    problem = Toy(subject.n_obj, xl=np.array([-4.0, 2.0, -4.0]), xu=np.array([5.0, 2.0, 5.0]))
    subject.run(problem)
    assert (problem.all_seen[:, 1] == 2).all()


def test_returns_the_least_infeasible_point_on_request(subject):
    problem = Toy(subject.n_obj, constrained=True, xu=1.0)
    result = subject.run(problem, return_least_infeasible=True)
    assert result.CV.item() == 2 - problem.all_seen[:, 0].max()


def test_integers_go_out_whole(subject):
    mixed = Toy(subject.n_obj, n_integers=2)
    result = subject.run(mixed)
    assert (mixed.all_seen[:, 1:] % 1 == 0).all() and (mixed.all_seen[:, 0] % 1 != 0).any()
    assert set(mixed.all_seen[:, 2]) <= set(range(-4, 6))
    assert "rounded" in result.algorithm.adaptations[0]
    assert subject.run(Toy(subject.n_obj, vtype=int)).X.dtype.kind == "i"


def test_refuses_unknown_keywords(subject):
    with pytest.raises(ValueError, match=r'"popsize". Did you mean "pop_size"'):
        subject.make(popsize=7)
    with pytest.raises(ValueError, match=r'"sed". Did you mean "seed"'):
        minimize(Toy(subject.n_obj), subject.make(), sed=1)
    with pytest.raises(ValueError, match="pop_size is 0"):
        subject.make(pop_size=0)


def test_refuses_at_setup_what_it_cannot_take_and_names_what_can(subject):
    with pytest.raises(ma.UnsuitableProblemError, match="CMAES"):
        subject.make().setup(Toy(subject.n_obj, xu=np.inf))
    with pytest.raises(ma.UnsuitableProblemError, match="CMAES"):
        subject.make().setup(Problem(n_var=2))
    with pytest.raises(ma.UnsuitableProblemError, match="MixedVariableGA"):
        subject.make().setup(Problem(vars={"x": Real(bounds=(0, 1))}))
    for n_obj in {1, 2} - set(subject.objective_counts):
        with pytest.raises(ma.UnsuitableProblemError, match="sacide-r"):
            subject.make().setup(Toy(n_obj))


def test_evolves_a_copy_of_a_pygmo_population_for_the_exact_budget(subject, pg):
    for n_obj in subject.objective_counts:
        before = pg.population(Toy(n_obj, constrained=True, n_integers=1), 13, seed=1)
        X = before.get_x()
        after = pg.algorithm(subject.make(gen=3, seed=1)).evolve(before)
        assert_array_equal(before.get_x(), X)
        assert (before.problem.get_fevals(), after.problem.get_fevals()) == (13, 13 + 39)
        problem = after.problem.extract(Toy)
        seen = problem.all_seen
        assert len(seen) == 13 + 39 and len(after) == 13
        assert_array_equal(after.get_f(), [problem.fitness(x) for x in after.get_x()])
        feasible = after.get_f()[after.get_f()[:, -1] <= 0, :-1]
        assert_array_equal(feasible.min(axis=0), problem.objectives(seen[seen[:, 0] >= 2]).min(0))


def test_several_evolves_equal_one_long_one_even_if_rows_are_reordered(subject, pg):
    start = pg.population(Toy(subject.n_obj), 13, seed=1)
    whole = pg.algorithm(subject.make(gen=4, budget=65, seed=1)).evolve(start)
    algorithm, pieces = pg.algorithm(subject.make(gen=1, budget=65, seed=1)), start
    for _ in range(4):
        pieces = algorithm.evolve(pieces)
        algorithm = pickle.loads(pickle.dumps(algorithm))
        for row, pair in enumerate(zip(pieces.get_x()[::-1], pieces.get_f()[::-1], strict=True)):
            pieces.set_xf(row, *pair)
    assert_array_equal(pieces.problem.extract(Toy).all_seen, whole.problem.extract(Toy).all_seen)


def test_takes_in_a_migrant_without_starting_again(subject, pg):
    algorithm = pg.algorithm(subject.make(gen=2, seed=1))
    population = algorithm.evolve(pg.population(Toy(subject.n_obj), 12, seed=1))
    population.set_x(5, [1, 1, 1])
    population = algorithm.evolve(population)
    assert algorithm.extract(object).n_evals == 12 + 48
    assert population.get_f().min() == 0


def test_pygmo_seeds_logs_and_nan(subject, pg, capsys):
    def evolved(population_seed):
        population = pg.population(Holed(subject.n_obj), seed=population_seed)
        for x in np.random.default_rng(0).uniform(-4, 5, (12, 3)):
            population.push_back(x)
        algorithm.set_seed(7)
        return algorithm.evolve(population)

    algorithm = pg.algorithm(subject.make(gen=3))
    algorithm.set_verbosity(1)
    first, again, other = (evolved(seed).problem.extract(Holed).all_seen for seed in (1, 1, 2))
    assert_array_equal(first, again)
    assert not np.array_equal(first, other)
    last_line = algorithm.extract(object).get_log()[-1]
    assert last_line[0] == 3 and np.isfinite(last_line).all()
    assert "Fevals" in capsys.readouterr().out


@pytest.mark.parametrize("name", [name for name in OURS if name != "random"])
def test_beats_random_sampling(name):
    subject = Subject(name)
    n_evals = {"imkpso": 150, "ideasm": 150, "glosade": 240}.get(name, 6_000)
    scores = []
    for contender in (name, "random"):
        F = run(Toy(subject.n_obj, constrained=True, n_var=5), contender, n_evals).F
        scores.append(np.atleast_2d(F).min(axis=0).sum())
    assert scores[0] < scores[1]
