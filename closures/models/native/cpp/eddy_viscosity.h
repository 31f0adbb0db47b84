// The eddy viscosity of architectures/eddy_viscosity.py, and its gradient.
#pragma once
#include "weights.h"

constexpr int kWeights = 1;
constexpr Real kPerDx = 1 / DX;

using Activations = Fields<1>;

class Closure : public Weights<kWeights> {
 public:
  void forward(const Activations& activations, Field* out) const {
    const Field& u = activations.state();
    EACH_VECTOR(i) {
      const Vector jump = u[i] - u.at(i - kGroup);
      (*out)[i] = weights_[0] * kPerDx * with_sign_of(jump * jump, jump);
    }
  }

  void backward(const Activations& activations, Field* cotangent, Field* out) {
    const Field& u = activations.state();
    cotangent->clear_repeats();
    EACH_VECTOR(i) {
      const Vector jump = u[i] - u.at(i - kGroup);
      const Vector shared = kPerDx * with_sign_of(jump, jump) * (*cotangent)[i];
      gradient_[0] += shared * jump;
      by_jump_[i] = 2 * weights_[0] * shared;
    }
    cotangent->wrap();
    by_jump_.wrap();
    EACH_VECTOR(i) (*out)[i] = by_jump_[i] - by_jump_.at(i + kGroup);
  }

 private:
  alignas(64) Field by_jump_;
};
