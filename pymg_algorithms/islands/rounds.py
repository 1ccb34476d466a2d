"""The caller's part in a run: it says which worker evolves which island, and passes on migrants.

A round moves only migrants and new best points. While workers start, a thread of the caller evolves
their islands. An island is saved with the caller after every 5 s of its work. If its worker dies,
another repeats the rounds since then, and no evaluation is counted twice. The third death in a row
raises an error.
"""

import contextlib
import math
import queue
import signal
import threading
import time
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from typing import Any

from pymg_algorithms.islands.remote import Remote
from pymg_algorithms.islands.resident import Order, Pace, load_problem, run_order
from pymg_algorithms.islands.topology import Routes
from pymg_algorithms.parallel.cluster import SchedulerLostError
from pymg_algorithms.parallel.hosts import Caller, Host, HostLostError, interruptibly
from pymg_algorithms.parallel.own_modules import module_settings
from pymg_algorithms.parallel.workers import Team

_MOST_LOSSES = 3  # in a row
_GRACE_S = 0.3  # after Ctrl-C or an error
_LOOK_FOR_HOSTS_EVERY_S = 1.0
_LEAST_STAY_S = 1.0  # If islands do not divide evenly among the workers, they move this often.


@contextlib.contextmanager
def undisturbed() -> Iterator[None]:
    """Hold Ctrl-C back until the block is over."""
    usual, held = signal.getsignal(signal.SIGINT), []
    if not callable(usual) or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, lambda *arguments: held.append(arguments))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
    if held:
        usual(*held[0])


class Clock:
    """The time that a run may take."""

    def __init__(self, seconds: float) -> None:
        self.seconds, self._start = seconds, time.monotonic()

    @property
    def left_s(self) -> float:
        return self.seconds - (time.monotonic() - self._start)

    def pace(self, n_sharing: int) -> Pace:
        """For a round on a worker that `n_sharing` islands must all get a turn on."""
        left_s = self.left_s
        most_s = min(left_s, self.seconds / n_sharing)
        return Pace(1 - left_s / self.seconds, 1 / self.seconds, most_s)


class Rounds:
    """No island waits for another. Each stays on its worker, unless the workers' loads differ.

    Args:
        is_alone: whether this is one island in one of pygmo's threads. Ctrl-C does not reach
            those, so its worker heeds it, and the caller does not stand in.
    """

    def __init__(
        self,
        team: Team,
        islands: Sequence[Remote],
        routes: Routes | None = None,
        clock: Clock | None = None,
        is_alone: bool = False,
    ) -> None:
        self.islands = list(islands)
        self._team, self._routes, self._clock, self._is_alone = team, routes, clock, is_alone
        self._name = uuid.uuid4().hex
        self._answers: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._homeless = deque(range(len(islands)))
        self._waiting: dict[Host, deque[int]] = {}
        self._busy: dict[Host, tuple[int, Order]] = {}
        self._hosts: list[Host] = []
        self._stand_in: Caller | None = None
        self._may_stand_in = not is_alone
        self._settings = {} if is_alone else module_settings()
        self._compared: set[Host] = set()
        self._next_look_s = 0.0
        self._n_reports = self._n_failed_starts = 0
        self._is_recalling = self._is_aborting = False

    @property
    def _n_unfinished(self) -> int:
        return len(self._homeless) + len(self._busy) + sum(map(len, self._waiting.values()))

    def run(self, after_a_round: Callable[[], object] = lambda: None) -> None:
        """Until each island is at its goal or the time is up, and is back if it can be."""
        n_in_round = len(self.islands)
        while self._homeless or self._busy:
            self._step()
            if self._team.is_vacant and self._clock and self._clock.left_s <= 0:
                break
            if self._n_reports >= n_in_round:
                self._n_reports, n_in_round = 0, self._n_unfinished or 1
                after_a_round()
        if self._n_reports:
            after_a_round()

    def recall(self, within_s: float = math.inf) -> None:
        """Start no more rounds, and fetch the islands that can be had in time."""
        self._is_recalling, end_s = True, time.monotonic() + within_s
        with undisturbed():
            for host in self._waiting:
                self._send(host)
        while (self._homeless or self._busy) and (left_s := end_s - time.monotonic()) > 0:
            self._step(left_s)

    def abort(self) -> None:
        """Fetch the islands whose rounds end at once, and from the others at least their best."""
        self._is_aborting = True
        self._homeless.clear()
        self.recall(_GRACE_S)
        for host in self._busy:
            host.cut_short()
        self.recall(_GRACE_S)

    def resume(self, islands: Sequence[Remote], routes: Routes) -> None:
        """Go on after `recall`, with islands that may have been changed."""
        self.islands, self._routes, self._is_recalling = list(islands), routes, False
        self._homeless, self._name = deque(range(len(islands))), uuid.uuid4().hex

    def close(self) -> None:
        if self._stand_in is not None:
            self._stand_in.close()

    def _step(self, most_s: float = math.inf) -> None:
        if time.monotonic() >= self._next_look_s and not self._is_aborting:
            self._look_for_hosts()
        if self._homeless:
            with undisturbed():
                self._house()
            if not self._homeless and not self._busy:
                return
        try:
            host, future = self._answers.get(timeout=min(most_s, 0.1))
        except queue.Empty:
            return
        with undisturbed():
            if host is None:
                self._note_start(future)
            else:
                self._take(host, future)

    def _look_for_hosts(self) -> None:
        if self._team.is_stopped:
            raise HostLostError("The workers were stopped.")
        hosts = self._team.hosts()
        self._next_look_s = time.monotonic() + _LOOK_FOR_HOSTS_EVERY_S
        with undisturbed():
            for host in set(self._hosts) - set(hosts):
                self._evict(host)
            for host in hosts:
                if host not in self._hosts:
                    self._waiting[host] = deque()
                    if host.is_starting:
                        self._greet(host)
            self._hosts = hosts

    def _greet(self, host: Host) -> None:
        """A new worker has started once it holds a problem, whose imports take most of the time."""
        packed = self.islands[0].packed
        sent = None if packed.digest in host.has_loaded else packed
        host.has_loaded.add(packed.digest)

        def on_answer(future: Future) -> None:
            host.is_starting = isinstance(future.exception(), HostLostError)
            self._answers.put((None, future))

        host.submit(_load_only, packed.digest, sent).add_done_callback(on_answer)

    def _note_start(self, future: Future) -> None:
        # Any other error shows again in the worker's first round.
        if isinstance(error := future.exception(), HostLostError):
            self._n_failed_starts += 1
            self._next_look_s = 0.0
            if self._n_failed_starts >= _MOST_LOSSES * len(self._hosts):
                raise HostLostError(f"The workers cannot start. {error}")

    def _evict(self, host: Host) -> None:
        for index in self._waiting.pop(host, ()):
            self.islands[index].host = None
            self._homeless.append(index)

    def _load(self, host: Host) -> int:
        return len(self._waiting.get(host, ())) + (host in self._busy)

    def _ready(self) -> list[Host]:
        return [host for host in self._hosts if host in self._waiting and not host.is_starting]

    def _round_size(self, island: Remote) -> int:
        is_over = self._is_recalling or (self._clock is not None and self._clock.left_s <= 0)
        return 0 if is_over else island.next_round_size

    def _house(self) -> None:
        ready = self._ready()
        fair_load = math.ceil(self._n_unfinished / len(self._hosts))
        is_short = self._may_stand_in and any(host.is_starting for host in self._hosts)
        housed = []
        for _ in range(len(self._homeless)):
            island = self.islands[index := self._homeless.popleft()]
            if island.is_saved and not self._round_size(island):
                continue
            host = min(ready, key=lambda h: (self._load(h), h is island.last_host), default=None)
            if is_short and (host is None or self._load(host) >= fair_load):
                host = self._idle_stand_in()
            if host is None:
                self._homeless.append(index)
            else:
                self._waiting[host].append(index)
                housed.append(host)
        for host in housed:
            self._send(host)

    def _idle_stand_in(self) -> Host | None:
        if self._stand_in is None:
            problems = {island.packed.digest: island.problem for island in self.islands[:1]}
            self._stand_in = Caller({"problems": problems})
            self._stand_in.has_loaded |= problems.keys()
            self._waiting[self._stand_in] = deque()
        return None if self._load(self._stand_in) else self._stand_in

    def _is_crowded(self, host: Host, island: Remote) -> bool:
        if (load := self._load(host)) < 2:
            return False
        gap = load - min(map(self._load, self._ready()), default=load)
        return gap > 1 or (gap == 1 and time.monotonic() - island.arrival_s > _LEAST_STAY_S)

    def _send(self, host: Host) -> None:
        if host in self._busy or not self._waiting.get(host):
            return
        island, setup = self.islands[self._waiting[host][0]], None
        if island.host is not host:
            setup, island.host, island.arrival_s = island.setup_for(host), host, time.monotonic()
            if host not in self._compared:
                self._compared.add(host)
                setup = setup._replace(settings=dict(self._settings))
        is_last = not (n_evals := self._round_size(island)) or island.is_in_last_round
        leaves = is_last or host is self._stand_in or self._is_crowded(host, island)
        pace = self._clock.pace(self._load(host)) if self._clock else None
        index = self._waiting[host].popleft()
        migrants = self._routes.migrants_for(index) if self._routes and n_evals else None
        order = Order(n_evals, migrants, pace, leaves)
        self._busy[host] = index, order
        task = (interruptibly, run_order) if self._is_alone else (run_order,)
        future = host.submit(*task, self._name, index, island.n_orders, order, setup)
        future.add_done_callback(lambda done: self._answers.put((host, done)))

    def _take(self, host: Host, future: Future) -> None:
        index, order = self._busy.pop(host)
        island, error = self.islands[index], future.exception()
        if error and self._is_aborting:
            self._evict(host)
            self._homeless.clear()
            return
        if isinstance(error, SchedulerLostError):
            raise error
        # The problem may need a main thread, so an error in the stand-in is left to a worker.
        if error and not isinstance(error, HostLostError) and host is not self._stand_in:
            raise IslandError(index, island.name, error) from error
        if error is None and (report := future.result()) is not None:
            island.take(order, report)
            self._n_reports += order.n_evals > 0
            if self._routes is not None:
                self._routes.note(index, report.admitted, report.emigrants)
            if host is not self._stand_in:
                self._warn_of(report.unlike)
            stays = not order.leaves
        else:
            self._lose(host, island, error)
            stays = False
        if stays and host in self._waiting:
            self._waiting[host].append(index)
        else:
            island.host, island.last_host = None, host
            if not self._is_aborting:
                self._homeless.append(index)
        self._send(host)

    def _warn_of(self, unlike: tuple[str, ...]) -> None:
        if names := [name for name in unlike if self._settings.pop(name, None) is not None]:
            warnings.warn(
                f"A worker has another {', '.join(names)} than this program, as it imports your "
                "modules anew. If the objective depends on that, the islands' results are wrong: "
                "keep the value in an attribute of the problem.",
                stacklevel=2,
            )

    def _lose(self, host: Host, island: Remote, error: BaseException | None) -> None:
        """The worker has died, or has not got what the caller took it to have."""
        host.has_loaded.clear()
        self._next_look_s = 0.0
        if error is None:
            return
        self._evict(host)
        self._may_stand_in = False  # What killed the worker might kill the caller.
        island.n_losses += 1
        if island.n_losses >= _MOST_LOSSES:
            raise HostLostError(f"An island lost its worker {_MOST_LOSSES} times in a row. {error}")


class IslandError(RuntimeError):
    """An island's algorithm, policy or problem has raised the error that is this one's cause."""

    def __init__(self, index: int, name: str, error: BaseException) -> None:
        super().__init__(f"Island {index} ({name}) failed with {type(error).__name__}: {error}")

    def __reduce__(self) -> tuple[Any, ...]:
        return RuntimeError, self.args


def _load_only(*arguments: Any) -> None:
    load_problem(*arguments)
