// A stencil closure alone, from its inputs to its outputs, for native/stencil.py.
// Both are (sample, channel, *cells). build.py defines a macro for each field of its Variant.
#include "batches.h"

namespace {

constexpr size_t kSize = kRows * kCells;

template <int Count>
void load(Field* fields, Buffer buffer, size_t first, int count) {
  for (int c = 0; c < Count; ++c)
    fields[c].load(buffer.data() + (first * Count + c) * kSize, Count * kSize, count);
}

template <int Count>
void store(const Field* fields, Buffer buffer, size_t first, int count) {
  for (int c = 0; c < Count; ++c)
    fields[c].store(buffer.data() + (first * Count + c) * kSize, Count * kSize, count);
}

struct Workspace {
  Closure closure;
  alignas(64) Activations activations;
  alignas(64) Field outputs[kOutputs], by_inputs[kInputs];

  static Workspace& of(Call call) {
    static thread_local Scratch<Workspace> own;
    Workspace& work = *own.reserve(1);
    work.closure.use(call.argument(0).data());
    return work;
  }

  void evaluate(Buffer inputs, size_t first, int count) {
    load<kInputs>(activations.channels, inputs, first, count);
    for (int c = 0; c < kInputs; ++c) activations.channels[c].wrap();
    closure.forward(activations, outputs);
  }
};

}  // namespace

// weights, inputs -> outputs
HANDLER(field) {
  Workspace& work = Workspace::of(call);
  each_group(call.argument(1).size(0), [&](size_t first, int count) {
    work.evaluate(call.argument(1), first, count);
    store<kOutputs>(work.outputs, call.result(0), first, count);
  });
}

// weights, inputs, cotangent -> the gradients of the weights and of the inputs
HANDLER(field_backward) {
  Workspace& work = Workspace::of(call);
  const Buffer inputs = call.argument(1);
  each_group_backward(work.closure, inputs.size(0), call.result(0), [&](size_t first, int count) {
    work.evaluate(inputs, first, count);
    load<kOutputs>(work.outputs, call.argument(2), first, count);
    work.closure.backward(work.activations, work.outputs, work.by_inputs);
    store<kInputs>(work.by_inputs, call.result(1), first, count);
  });
}
