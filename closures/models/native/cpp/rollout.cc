// The operations that native/dynamics.py calls. Each takes the constants and the weights first.
// build.py defines a macro for each field of its Variant.
#include <sys/mman.h>

#include "batches.h"
#include "steppers.h"

namespace {

using Stepper = STEPPER;
struct alignas(64) Stages {
  Activations of[Stepper::kStages];
};

struct Workspace {
  Terms terms;
  Stepper stepper;
  alignas(64) Field u, y;
  alignas(64) Activations stage;
  Scratch<Stages> recomputed;
  const Stepper::Coefficients* coefficients;
  int substeps;

  static Workspace& of(Call call) {
    static thread_local Scratch<Workspace> own;
    Workspace& work = *own.reserve(1);
    const auto* constants = reinterpret_cast<const Constants*>(call.argument(0).data());
    work.terms.use(constants, call.argument(1).data());
    work.coefficients = reinterpret_cast<const Stepper::Coefficients*>(constants + 1);
    work.substeps = constants->substeps;
    return work;
  }

  // Takes `u` to the next snapshot. Its stages go to `tape`, if there is one.
  void advance(Stages* tape) {
    for (int s = 0; s < substeps; ++s)
      stepper.forward(terms, *coefficients, u, tape ? tape[s].of : &stage, tape != nullptr);
  }

  void retreat(const Stages* tape) {
    for (int s = substeps - 1; s >= 0; --s) stepper.backward(terms, *coefficients, y, tape[s].of);
  }
};

// The stages of one group's step, or null if the caller chose to keep none.
Stages* tape_at(Buffer tape, size_t first, size_t step, size_t steps, int substeps) {
  if (tape.size(0) == 0) return nullptr;
  const size_t aligned = (reinterpret_cast<size_t>(tape.data()) + 63) / 64 * 64;
  return reinterpret_cast<Stages*>(aligned) + (first / kGroup * steps + step) * substeps;
}

// A long tape is fresh memory at each call, and small pages would each cost a fault.
void ask_for_huge_pages(Buffer tape) {
#ifdef MADV_HUGEPAGE
  constexpr size_t kPage = 2 << 20;
  const size_t start = reinterpret_cast<size_t>(tape.data());
  const size_t first = (start + kPage - 1) / kPage, last = (start + tape.size(0) * sizeof(Real)) / kPage;
  if (first < last) madvise(reinterpret_cast<void*>(first * kPage), (last - first) * kPage, MADV_HUGEPAGE);
#endif
}

}  // namespace

EXPORT size_t tape_bytes(size_t samples, size_t steps) {
  return (samples + kGroup - 1) / kGroup * steps * sizeof(Stages) + 64;
}

// u -> du/dt, less the stiff part
HANDLER(field) {
  Workspace& work = Workspace::of(call);
  const Buffer u = call.argument(2), out = call.result(0);
  each_group(u.size(0), [&](size_t first, int count) {
    work.stage.state().load(u.data() + first * kCells, kCells, count);
    work.terms.forward(work.stage, work.u);
    work.u.store(out.data() + first * kCells, kCells, count);
  });
}

// u, cotangent -> the gradients of the weights and of u
HANDLER(field_backward) {
  Workspace& work = Workspace::of(call);
  const Buffer u = call.argument(2), cotangent = call.argument(3), out = call.result(1);
  each_group_backward(work.terms.closure, u.size(0), call.result(0), [&](size_t first, int count) {
    work.stage.state().load(u.data() + first * kCells, kCells, count);
    work.terms.record(work.stage);
    work.y.load(cotangent.data() + first * kCells, kCells, count);
    work.terms.backward(work.stage, work.y, work.u);
    work.u.store(out.data() + first * kCells, kCells, count);
  });
}

// initial -> snapshots, tape
HANDLER(rollout) {
  Workspace& work = Workspace::of(call);
  const Buffer initial = call.argument(2), snapshots = call.result(0), tape = call.result(1);
  const size_t steps = snapshots.size(1), row = steps * kCells;
  ask_for_huge_pages(tape);
  each_group(initial.size(0), [&](size_t first, int count) {
    work.u.load(initial.data() + first * kCells, kCells, count);
    for (size_t step = 0; step < steps; ++step) {
      work.advance(tape_at(tape, first, step, steps, work.substeps));
      work.u.store(snapshots.data() + first * row + step * kCells, row, count);
    }
  });
}

// initial, snapshots, tape, cotangent -> the gradients of the weights and of initial
HANDLER(rollout_backward) {
  Workspace& work = Workspace::of(call);
  const Buffer initial = call.argument(2), snapshots = call.argument(3), tape = call.argument(4);
  const Buffer cotangent = call.argument(5), out = call.result(1);
  const size_t samples = initial.size(0), steps = snapshots.size(1), row = steps * kCells;
  each_group_backward(work.terms.closure, samples, call.result(0), [&](size_t first, int count) {
    work.y.clear();
    for (size_t step = steps; step-- > 0;) {
      Stages* stages = tape_at(tape, first, step, steps, work.substeps);
      if (!stages) {
        if (step) work.u.load(snapshots.data() + first * row + (step - 1) * kCells, row, count);
        else work.u.load(initial.data() + first * kCells, kCells, count);
        work.advance(stages = work.recomputed.reserve(work.substeps));
      }
      work.y.add(cotangent.data() + first * row + step * kCells, row, count);
      work.retreat(stages);
    }
    work.y.store(out.data() + first * kCells, kCells, count);
  });
}
