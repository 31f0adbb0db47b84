// Tsit5 with diffrax's control of the step size, on a flat vector of values.
#pragma once
#include <limits>

#include "batches.h"
#include "terms.h"

constexpr int kStages = 7, kPowers = 4;

// As native/adjoint.py packs it, after the Constants.
struct Method {
  Real dt, rtol, atol, most_steps;          // The last is for one interval of the adjoint.
  Real rows[kStages - 1][kStages - 1];      // Row s combines slopes into stage s + 1.
  Real error[kStages];
  Real interpolant[kPowers][kStages];       // For each power, from 1, of the share of the step.
};

class Solver {
 public:
  Vector *y, *slopes[kStages];
  Vector* counted;  // 1 for the values that count in the error, and 0 for padding.

  void prepare(const Method* method, size_t vectors) {
    method_ = method, vectors_ = vectors;
    Vector* memory = reinterpret_cast<Vector*>(memory_.reserve((kStages + 3) * vectors * kVector));
    for (size_t i = 0; i < (kStages + 3) * vectors; ++i) memory[i] = Vector{};
    for (Vector*& slope : slopes) slope = memory, memory += vectors;
    y = memory, next_ = y + vectors, counted = next_ + vectors;
  }

  // Takes `y` from time 0 to `end`, and gives the steps that it accepted, or 0 if it gave up.
  // `accept(start, stop)` is called while `y` is still the state at `start`.
  template <class Slope, class Accept>
  int solve(size_t values, Real end, Real h, int most_steps, Slope slope, Accept accept) {
    const Real nearly_there = end * (1 - 100 * std::numeric_limits<Real>::epsilon());
    Real t = 0, stop = h < end ? h : end;
    slope(t, y, slopes[0]);
    for (int tried = 0, accepted = 0; tried < most_steps; ++tried) {
      const Real error = sqrt(attempt(t, h = stop - t, slope) / values);
      const Real wanted = Real(0.9) * pow(error, Real(-0.2));
      if (error < 1) {
        accept(t, stop), ++accepted;
        swap(y, next_), swap(slopes[0], slopes[kStages - 1]);
        if ((t = stop) >= end) return accepted;
      }
      stop = t + h * (error < 1 ? fmin(fmax(wanted, 1), 10) : fmin(fmax(wanted, 0.2), 0.9));
      if (stop > nearly_there) stop = error < 1 ? end : (t + end) / 2;
    }
    return 0;
  }

  // out = base + h * (the first `Count` slopes, weighted)
  template <int Count>
  void combine(const Vector* base, Real h, const Real* weights, Vector* out) const {
    Vector factors[Count];
    const Vector* terms[Count];
    UNROLL for (int s = 0; s < Count; ++s) factors[s] = splat(h * weights[s]), terms[s] = slopes[s];
    for (size_t i = 0, n = vectors_; i < n; ++i) {
      Vector sum = factors[0] * terms[0][i];
      UNROLL for (int s = 1; s < Count; ++s) sum += factors[s] * terms[s][i];
      out[i] = base ? base[i] + sum : sum;
    }
  }

 private:
  static void swap(Vector*& a, Vector*& b) {
    Vector* first = a;
    a = b, b = first;
  }

  // Leaves the step's result in `next_`, and gives the sum of its squared, scaled errors.
  template <int Stage = 1, class Slope>
  Real attempt(Real t, Real h, Slope& slope) {
    if constexpr (Stage < kStages) {
      Real share = 0;
      for (int s = 0; s < Stage; ++s) share += method_->rows[Stage - 1][s];
      combine<Stage>(y, h, method_->rows[Stage - 1], next_);
      slope(t + share * h, next_, slopes[Stage]);
      return attempt<Stage + 1>(t, h, slope);
    } else {
      Vector sum{};
      for (size_t i = 0; i < vectors_; ++i) {
        Vector error{};
        UNROLL for (int s = 0; s < kStages; ++s) error += method_->error[s] * slopes[s][i];
        const Vector before = with_sign_of(y[i], y[i]), after = with_sign_of(next_[i], next_[i]);
        error *= h / (method_->atol + method_->rtol * (before > after ? before : after));
        sum += counted[i] > 0 ? error * error : Vector{};
      }
      Real total = 0;
      for (int lane = 0; lane < kVector; ++lane) total += sum[lane];
      return total;
    }
  }

  const Method* method_;
  size_t vectors_;
  Vector* next_;
  Scratch<Real> memory_;
};
