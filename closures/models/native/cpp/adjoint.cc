// The adaptive roll-out and interpolating adjoint of models/adjoint.py, where nothing is stiff.
//
// The path holds each accepted step's polynomial. `times` holds their number, then where each ends.
#include "adaptive.h"

namespace {

constexpr size_t kEach = kSpan / kVector;  // Vectors in a field.
constexpr Real kLost = std::numeric_limits<Real>::quiet_NaN();

void fill(Buffer buffer, size_t values, Real value) {
  for (size_t i = 0; i < values; ++i) buffer.data()[i] = value;
}

struct Workspace {
  Terms terms;
  Solver solver;
  alignas(64) Activations stage;
  alignas(64) Field in, out;
  const Method* method;
  size_t samples, groups;

  // The solver's state is a field for each group, and then `more` values.
  static Workspace& of(Call call, size_t samples, size_t more) {
    static thread_local Scratch<Workspace> own;
    Workspace& work = *own.reserve(1);
    const auto* constants = reinterpret_cast<const Constants*>(call.argument(0).data());
    work.terms.use(constants, call.argument(1).data());
    work.method = reinterpret_cast<const Method*>(constants + 1);
    work.samples = samples, work.groups = (samples + kGroup - 1) / kGroup;
    work.solver.prepare(work.method, work.groups * kEach + round_up(more, kVector) / kVector);
    Real* counted = reinterpret_cast<Real*>(work.solver.counted);
    each_group(samples, [&](size_t first, int count) {
      Real* own = counted + first / kGroup * kSpan - kHalo;
      Field::each_entry(count, [&](int, int, int i) { own[i] = 1; });
    });
    for (size_t i = 0; i < more; ++i) counted[work.groups * kSpan + i] = 1;
    return work;
  }

  static void get(Field& field, const Vector* all, size_t group) {
    EACH_VECTOR(i) field[i] = all[group * kEach + i / kVector];
  }
  static void put(const Field& field, Vector* all, size_t group) {
    EACH_VECTOR(i) all[group * kEach + i / kVector] = field[i];
  }

  void add_to_state(const Real* values, size_t stride) {
    each_group(samples, [&](size_t first, int count) {
      get(in, solver.y, first / kGroup);
      in.add(values + first * stride, stride, count);
      put(in, solver.y, first / kGroup);
    });
  }

  Vector* polynomial(Buffer path, size_t step) const {
    return reinterpret_cast<Vector*>(path.data()) + step * (kPowers + 1) * groups * kEach;
  }

  void interpolate(const Vector* polynomial, Real share, size_t group, Field& u) const {
    const size_t stride = groups * kEach;
    EACH_VECTOR(i) {
      const Vector* own = polynomial + group * kEach + i / kVector;
      Vector sum = own[kPowers * stride];
      UNROLL for (int power = kPowers - 1; power >= 0; --power)
        sum = sum * share + own[power * stride];
      u[i] = sum;
    }
  }
};

}  // namespace

// Of the path, for so many solver steps.
EXPORT size_t tape_bytes(size_t samples, size_t steps) {
  return (samples + kGroup - 1) / kGroup * steps * (kPowers + 1) * kSpan * sizeof(Real);
}

// initial -> snapshots, times, path
HANDLER(rollout) {
  const Buffer initial = call.argument(2), snapshots = call.result(0), times = call.result(1);
  Workspace& work = Workspace::of(call, initial.size(0), 0);
  const size_t steps = snapshots.size(1), row = steps * kCells, vectors = work.groups * kEach;
  const Real dt = work.method->dt, substeps = call.argument(0).data()[0];
  size_t stored = 0, saved = 0;

  auto slope = [&](Real, const Vector* u, Vector* out) {
    for (size_t group = 0; group < work.groups; ++group) {
      work.get(work.stage.state(), u, group);
      work.terms.forward(work.stage, work.out);
      work.put(work.out, out, group);
    }
  };
  auto accept = [&](Real start, Real stop) {
    Vector* polynomial = work.polynomial(call.result(2), stored);
    for (size_t i = 0; i < vectors; ++i) polynomial[i] = work.solver.y[i];
    for (int power = 1; power <= kPowers; ++power)
      work.solver.combine<kStages>(nullptr, stop - start, work.method->interpolant[power - 1],
                                   polynomial + power * vectors);
    times.data()[++stored] = stop;
    for (; saved < steps && (saved + 1) * dt <= stop; ++saved)
      each_group(work.samples, [&](size_t first, int count) {
        const Real share = ((saved + 1) * dt - start) / (stop - start);
        work.interpolate(polynomial, share, first / kGroup, work.out);
        work.out.store(snapshots.data() + first * row + saved * kCells, row, count);
      });
  };

  work.add_to_state(initial.data(), kCells);
  times.data()[0] = work.solver.solve(work.samples * kCells, steps * dt, dt / substeps,
                                      times.size(0) - 1, slope, accept);
  if (!times.data()[0]) fill(snapshots, work.samples * row, kLost);
}

// times, path, cotangent -> the gradients of the weights and of initial
HANDLER(rollout_backward) {
  const Buffer path = call.argument(3), cotangent = call.argument(4);
  Workspace& work = Workspace::of(call, cotangent.size(0), kWeights);
  const size_t steps = cotangent.size(1);
  const Real *times = call.argument(2).data(), dt = work.method->dt;
  const int last = int(times[0]) - 1;
  auto start_of = [&](int step) { return step ? times[step] : 0; };
  int step = last, accepted = last >= 0;
  Real end, recorded = -1;

  auto slope = [&](Real elapsed, const Vector* y, Vector* out) {
    const Real t = fmax(0, end - elapsed);
    while (step > 0 && t <= start_of(step)) --step;
    while (step < last && t > times[step + 1]) ++step;
    const Real share = (t - start_of(step)) / (times[step + 1] - start_of(step));
    // A step's last two stages and the next one's first are at one time, so one group's
    // activations serve all three.
    const bool is_new = fabs(t - recorded) > 4 * std::numeric_limits<Real>::epsilon() * t;
    if (is_new) recorded = t;
    for (size_t group = 0; group < work.groups; ++group) {
      if (is_new || work.groups > 1) {
        work.interpolate(work.polynomial(path, step), share, group, work.stage.state());
        work.terms.record(work.stage);
      }
      work.get(work.in, y, group);
      work.terms.backward(work.stage, work.in, work.out);
      work.put(work.out, out, group);
    }
    work.terms.closure.take_total_gradient(reinterpret_cast<Real*>(out + work.groups * kEach));
  };

  work.terms.closure.prepare_backward();
  for (size_t snapshot = steps; snapshot > 0 && accepted; --snapshot) {
    end = snapshot * dt;
    work.add_to_state(cotangent.data() + (snapshot - 1) * kCells, steps * kCells);
    accepted = work.solver.solve(work.samples * kCells + kWeights, dt, dt / accepted,
                                 work.method->most_steps, slope, [](Real, Real) {});
  }
  const Real* z = reinterpret_cast<const Real*>(work.solver.y + work.groups * kEach);
  for (int w = 0; w < kWeights; ++w) call.result(0).data()[w] = accepted ? z[w] : kLost;
  each_group(work.samples, [&](size_t first, int count) {
    work.get(work.out, work.solver.y, first / kGroup);
    work.out.store(call.result(1).data() + first * kCells, kCells, count);
  });
  if (!accepted) fill(call.result(1), work.samples * kCells, kLost);
}
