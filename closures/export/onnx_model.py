"""A closure as an ONNX model, with the input `u` and the output `closure`."""

from onnx import helper

from ..architectures.closure import LinearClosure
from ..architectures.user_module import UserModule
from ..models.model import Model
from .comment import constants, layout, opening_comment
from .describe import describe
from .onnx_graph import OPSET, graph_of
from .user_onnx import converted


def onnx_files(model: Model, origin: str | None) -> list[bytes]:
    card = model.card
    if isinstance(card.network, UserModule):
        proto = converted(model)
    else:
        # A fitted polynomial's terms nearly cancel, and derivatives amplify rounding. In float32,
        # either can lose three digits on a smooth state.
        double = isinstance(card.network, LinearClosure)
        graph = graph_of(describe(model, tiled=False), card.domain.shape, double=double)
        proto = helper.make_model_gen_version(graph, opset_imports=[helper.make_opsetid("", OPSET)])
    names, sizes = zip(*layout(card.domain), strict=True)
    usage = (
        f"The input u and the output closure are float32 of shape "
        f"(batch, {', '.join(map(str, sizes))}), indexed (batch, {', '.join(names)})."
    )
    proto.doc_string = "\n".join(opening_comment(card, origin, usage))
    proto.producer_name, proto.producer_version = "closure-study", ""
    helper.set_model_props(proto, {name: repr(value) for name, value in constants(card).items()})
    return [proto.SerializeToString()]
