// The steps of solvers/fixed_step.py, and their exact transposes.
//
// `forward` puts stage i in stages[i * keep]: each in its own place, or all in the same one.
// `backward` turns the cotangent of the step's result into that of its start.
#pragma once
#include "terms.h"

class Tsit5 {
 public:
  static constexpr int kStages = 6;
  using Coefficients = Real[kStages][kStages];

  void forward(Terms& terms, const Coefficients& rows, Field& u, Activations* stages, int keep) {
    stages[0].state() = u;
    UNROLL for (int s = 0; s < kStages; ++s) {
      terms.forward(stages[s * keep], slopes_[s]);
      Field& next = s + 1 < kStages ? stages[(s + 1) * keep].state() : u;
      Vector weights[kStages];
      UNROLL for (int j = 0; j <= s; ++j) weights[j] = splat(rows[s][j]);
      EACH_VECTOR(i) {
        Vector change = weights[0] * slopes_[0][i];
        UNROLL for (int j = 1; j <= s; ++j) change += weights[j] * slopes_[j][i];
        next[i] = u[i] + change;
      }
    }
  }

  void backward(Terms& terms, const Coefficients& rows, Field& y, const Activations* stages) {
    UNROLL for (int s = kStages - 1; s >= 0; --s) {
      Vector weights[kStages];
      UNROLL for (int j = s; j < kStages; ++j) weights[j] = splat(rows[j][s]);
      EACH_VECTOR(i) {
        Vector sum = weights[kStages - 1] * y[i];
        UNROLL for (int j = s + 1; j < kStages; ++j) sum += weights[j - 1] * slopes_[j][i];
        cotangent_[i] = sum;
      }
      terms.backward(stages[s], cotangent_, slopes_[s]);
    }
    EACH_VECTOR(i) UNROLL for (int s = 0; s < kStages; ++s) y[i] += slopes_[s][i];
  }

 private:
  alignas(64) Field slopes_[kStages], cotangent_;
};

class Etdrk4 {
 public:
  static constexpr int kStages = 4;
  struct Coefficients {
    Factor whole[kModes], half[kModes], q[kModes], f1[kModes], f2[kModes], f3[kModes];
  };

  void forward(Terms& terms, const Coefficients& c, Field& u, Activations* stages, int keep) {
    auto evaluate = [&](int stage) {
      terms.fourier.inverse(next_, stages[stage * keep].state());
      terms.forward(stages[stage * keep], n_);
    };
    stages[0].state() = u;
    terms.fourier.forward(u, v_);
    terms.forward(stages[0], n_);
    EACH_MODE(m) {
      const Complex pushed = c.q[m] * n_[m];
      sum_[m] = c.whole[m] * v_[m] + c.f1[m] * n_[m];
      v_[m] = c.half[m] * v_[m];
      next_[m] = v_[m] + pushed;
      third_[m] = c.half[m] * next_[m] - pushed;
    }
    evaluate(1);
    EACH_MODE(m) {
      sum_[m] = sum_[m] + 2 * (c.f2[m] * n_[m]);
      next_[m] = v_[m] + c.q[m] * n_[m];
    }
    evaluate(2);
    EACH_MODE(m) {
      sum_[m] = sum_[m] + 2 * (c.f2[m] * n_[m]);
      next_[m] = third_[m] + 2 * (c.q[m] * n_[m]);
    }
    evaluate(3);
    EACH_MODE(m) sum_[m] = sum_[m] + c.f3[m] * n_[m];
    terms.fourier.inverse(sum_, u);
  }

  // A real operator's transpose has the conjugate symbol.
  void backward(Terms& terms, const Coefficients& c, Field& y, const Activations* stages) {
    terms.fourier.forward(y, v_);
    EACH_MODE(m) n_[m] = c.f3[m].conj() * v_[m];
    terms.backward(stages[3], n_, third_);
    EACH_MODE(m) n_[m] = 2 * (c.f2[m].conj() * v_[m] + c.q[m].conj() * third_[m]);
    terms.backward(stages[2], n_, sum_);
    EACH_MODE(m) n_[m] = 2 * (c.f2[m].conj() * v_[m]) + c.q[m].conj() * sum_[m];
    terms.backward(stages[1], n_, next_);
    EACH_MODE(m) {
      const Complex first = next_[m] + c.half[m].conj() * third_[m];
      n_[m] = c.f1[m].conj() * v_[m] + c.q[m].conj() * (first - third_[m]);
      sum_[m] = c.whole[m].conj() * v_[m] + c.half[m].conj() * (first + sum_[m]);
    }
    terms.backward(stages[0], n_, next_);
    EACH_MODE(m) sum_[m] = sum_[m] + next_[m];
    terms.fourier.inverse(sum_, y);
  }

 private:
  alignas(64) Spectrum v_, n_, next_, third_, sum_;
};
