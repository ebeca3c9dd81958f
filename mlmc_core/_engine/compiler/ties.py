"""Mark the steps whose last bit can matter, since it may decide a tie such as 0.1 * 5 > 0.5."""

from .nodes import ARITHMETIC, MATHS, Node

#: The `value` of a step that must round as NumPy does: a product is not fused with a sum, and a
#: function is the C library's.
EXACT = "exact"
#: No rounding of their arguments makes these jump, or leave their domain.
_FORGIVING = ARITHMETIC | {"where", "astype", "exp"}


def keep_ties(ordered: list[Node]) -> None:
    """Mark the products that feed a comparison, a rounding or the like, or that take few values.

    A function is marked only if both sides of such a comparison take few values: otherwise a tie
    has no probability, and the C library is slow.
    """
    watched, tied = set[int](), set[int]()
    for node in reversed(ordered):
        if not node.args:
            continue
        jumps = node.op not in _FORGIVING or node.kind.kind != "f"
        if jumps or id(node) in watched:
            watched.update(map(id, node.args))
        if (jumps or id(node) in tied) and not any([x.smooth for x in node.args]):
            tied.update(map(id, node.args))
        if node.op == "multiply" and node.kind.kind == "f":
            node.value = EXACT if id(node) in watched or not node.smooth else None
        elif node.op in MATHS and id(node) in tied:
            node.value = EXACT
