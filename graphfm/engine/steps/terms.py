"""The step that takes losses through a hierarchy, and how Terms vertices join into one."""

from graphfm.engine.data.batch import Batch, Need
from graphfm.engine.data.buckets import MEMBER, Flow
from graphfm.engine.data.chain import Chain, Tap, apply_chain
from graphfm.engine.steps.context import PlanContext, plans
from graphfm.engine.steps.layers import warn_of_blanks
from graphfm.engine.steps.mix import Mix
from graphfm.engine.steps.step import NO_CAPS, Contents, Shape, Traits, Unary
from graphfm.graph.terms import Terms
from graphfm.ledger.source import NO_FLOOR
from graphfm.messages import InputError, listed, warn
from graphfm.names import normalise_name


class ApplyTerms(Unary):
    chain: Chain
    tap: Tap

    @property
    def labels(self) -> list[str]:
        items = self.chain.levels[0].items
        labels = list(items.labels) if items else []
        return [*labels, MEMBER] if self.tap.members else labels

    @property
    def covers_per_item(self) -> float:
        items = self.chain.levels[0].items
        return max(len(items.cover_item) / max(items.count, 1), 1) if items and self.labels else 1.0

    @property
    def traits(self) -> Traits:
        reads = frozenset(map(normalise_name, self.chain.keys))
        return Traits(reads, sees_zeros=False, keeps_rows=not self.labels, caps=NO_CAPS)

    def floor(self, after: float) -> float:
        return NO_FLOOR

    def holds(self, given: Contents) -> Contents:
        added = set(map(normalise_name, self.labels))
        if not added:
            return given
        shapes = frozenset(Shape(maker, columns | added) for maker, columns in given.shapes)
        return given._replace(shapes=shapes, renewed_by=given.renewed_by | {self})

    def run(self, batch: Batch, need: Need, *flows: Flow) -> Flow:
        for level in self.chain.levels[: self.tap.level + 1]:
            warn_of_blanks(batch, need, flows[0], tuple(level.by))
        return apply_chain(batch, need, flows[0], self.chain, self.tap)


@plans(Terms)
def _terms(op: Terms, mix: Mix, context: PlanContext) -> Mix:
    if op.items:
        for name in op.items.finer:
            if name not in op.items.keys and normalise_name(name) in mix.columns:
                warn(
                    f"{context.name} pools the losses of each {name}. To part them, give the OEDPortfolio by_building."
                )
    return tapped(context)


def tapped(context: PlanContext, members: str = "") -> Mix:
    """The losses at the context's level of its hierarchy. See Tap for `members`."""
    chain, level, mix = chain_at(context)
    return context.steps.on_losses(mix, lambda step: ApplyTerms(step, chain, Tap(level, members)))


def chain_at(context: PlanContext) -> tuple[Chain, int, Mix]:
    """The chain that the context's vertex is in, its level in that, and the chain's input."""
    vertices = [context.vertex]
    while (below := _level_below(context, vertices[0])) is not None:
        vertices.insert(0, below)
    level = len(vertices) - 1
    mix = context.into[vertices[0]]
    while (above := _level_above(context, vertices[-1])) is not None:
        vertices.append(above)
    levels = [op for vertex in vertices if isinstance(op := context.graph.vertices[vertex].op, Terms)]
    keys = {normalise_name(key): key for op in levels for key in _key_columns(op, mix.columns)}
    _check_summaries(levels[level], mix)
    context.steps.check_columns(_key_columns(levels[level], mix.columns), mix, context.name)
    name = context.graph.vertices[vertices[0]].id
    fx_rate = context.amount(1.0, levels[0].currency)
    return Chain(name, tuple(levels), tuple(keys.values()), fx_rate, context.is_local), level, mix


def _check_summaries(op: Terms, mix: Mix) -> None:
    """The losses of an Oasis run lack a portfolio's keys unless they were summarised by them, or come with a map."""
    if op.items and len(op.items.keys) > 1:
        for maker, columns in mix.shapes:
            lacking = [name for name in _key_columns(op, columns) if normalise_name(name) not in columns]
            if lacking and columns & {"summaryid", "itemid"}:
                raise InputError(
                    f"{maker} does not say which {listed(lacking)} each loss is of. Summarise by those too, and give "
                    "--items the summary-info file or the gul_summary_map. graphfm oed run takes coarser summaries, "
                    "where the terms allow."
                )


def _key_columns(op: Terms, known: frozenset[str]) -> list[str]:
    if op.items is None:
        return list(op.needs_columns())
    return [
        next((header for header in (key, *op.items.headers.get(key, ())) if normalise_name(header) in known), key)
        for key in op.items.keys
    ]


def _level_above(context: PlanContext, vertex: int) -> int | None:
    """Where two vertices continue from one level, the first shares its chain, and the other has a chain of its own."""
    targets = (edge.target for edge in context.outgoing[vertex])
    return min((target for target in targets if _level_below(context, target) == vertex), default=None)


def _level_below(context: PlanContext, vertex: int) -> int | None:
    """The Terms vertex that this one continues, and takes its carried amounts from."""
    op, name, _ = context.graph.vertices[vertex]
    if not isinstance(op, Terms) or op.items is not None:
        return None
    below = context.before(vertex)
    other = None if below is None else context.graph.vertices[below].op
    if below is not None and isinstance(other, Terms) and (other.nodes is None) == (op.nodes is None):
        if op.currency is None or op.currency == _chain_currency(context, below):
            return below
        raise InputError(f"Vertex {name!r} is in {op.currency}, unlike the level below it. Use one currency.")
    if op.nodes:
        raise InputError(
            f"Vertex {name!r} has nodes but no items. Give it items, or one plain edge from the level below."
        )
    return None


def _chain_currency(context: PlanContext, vertex: int) -> str | None:
    currency: str | None = getattr(context.graph.vertices[vertex].op, "currency", None)
    below = None if currency else _level_below(context, vertex)
    return currency if below is None else _chain_currency(context, below)
