// The explicit part of the right-hand side: the closure, and the Flux or Convection of grid.py.
#pragma once
#include "fourier.h"
#include CLOSURE

enum class Term { none, flux, upwind_flux, convection };
constexpr Term kTerm = Term::TERM;
constexpr bool kFlux = kTerm == Term::flux || kTerm == Term::upwind_flux;
constexpr bool kConvection = kTerm == Term::convection;

// As native/dynamics.py packs them. The solver's own coefficients follow.
struct Constants {
  Real substeps;
  Real convection;  // over dx
  Real viscosity;   // over dx^2
  Factor convection_symbol[kModes];
};

class Terms {
 public:
  Closure closure;
  Fourier fourier;

  void use(const Constants* constants, const Real* weights) {
    constants_ = constants;
    closure.use(weights);
  }

  // Fills in the activations of a stage whose state is set, and leaves the closure's output.
  void record(Activations& stage) {
    stage.state().wrap();
    if constexpr (kWeights > 0) closure.forward(stage, kSource ? &source_ : &faces_);
  }

  // Each direction comes in two forms: for a field, and for its spectrum.
  void forward(Activations& stage, Field& out) {
    if constexpr (kConvection) {
      forward(stage, whole_);
      fourier.inverse(whole_, out);
    } else {
      stencils(stage, out);
    }
  }

  void forward(Activations& stage, Spectrum& out) {
    stencils(stage, scratch_);
    fourier.forward(scratch_, out);
    if constexpr (kConvection) {
      EACH_VECTOR(i) scratch_[i] = stage.state()[i] * stage.state()[i];
      fourier.forward(scratch_, part_);
      EACH_MODE(m) out[m] = out[m] + constants_->convection_symbol[m] * part_[m];
    }
  }

  void backward(const Activations& stage, Field& cotangent, Field& out) {
    if constexpr (kConvection) fourier.forward(cotangent, whole_);
    stencils_backward(stage, cotangent, out);
    if constexpr (kConvection) add_convection_backward(stage, whole_, out);
  }

  void backward(const Activations& stage, const Spectrum& cotangent, Spectrum& out) {
    fourier.inverse(cotangent, scratch_);
    stencils_backward(stage, scratch_, result_);
    if constexpr (kConvection) add_convection_backward(stage, cotangent, result_);
    fourier.forward(result_, out);
  }

 private:
  // The closure's flux and the equation's through a cell's left face share one forward difference.
  void stencils(Activations& stage, Field& out) {
    record(stage);
    const Field& u = stage.state();
    const Real a = constants_->convection, viscosity = constants_->viscosity;
    EACH_VECTOR(i) {
      Vector face = kWeights > 0 && !kSource ? faces_[i] : Vector{};
      if constexpr (kFlux) {
        const Vector left = u.at(i - kGroup), right = u[i], sum = left + right, jump = right - left;
        Vector alpha = splat(viscosity);
        if constexpr (kTerm == Term::upwind_flux) {
          const Vector speed = a / 4 * sum;
          alpha += with_sign_of(speed, speed) - a / 12 * jump;
        }
        face += alpha * jump - a / 6 * (left * sum + right * right);
      }
      faces_[i] = face;
    }
    faces_.wrap();
    EACH_VECTOR(i) out[i] = faces_.at(i + kGroup) - faces_[i];
    if constexpr (kSource) EACH_VECTOR(i) out[i] += source_[i];
  }

  void stencils_backward(const Activations& stage, Field& cotangent, Field& out) {
    cotangent.wrap();
    EACH_VECTOR(i) faces_[i] = cotangent.at(i - kGroup) - cotangent[i];
    if constexpr (kWeights > 0) closure.backward(stage, kSource ? &cotangent : &faces_, &out);
    else out.clear();
    if constexpr (kFlux) add_flux_backward(stage.state(), out);
  }

  // A face's flux depends on its two cells through their sum and their jump.
  void add_flux_backward(const Field& u, Field& out) {
    const Real a = constants_->convection, viscosity = constants_->viscosity;
    EACH_VECTOR(i) {
      const Vector sum = u.at(i - kGroup) + u[i], jump = u[i] - u.at(i - kGroup);
      Vector by_sum = -a / 4 * sum, by_jump = viscosity - a / 12 * jump;
      if constexpr (kTerm == Term::upwind_flux) {
        const Vector speed = a / 4 * sum;
        by_sum += with_sign_of(a / 4 * jump, speed);
        by_jump += with_sign_of(speed, speed) - a / 6 * jump;
      }
      out[i] += faces_[i] * (by_sum + by_jump);
      faces_[i] *= by_sum - by_jump;
    }
    faces_.wrap();
    EACH_VECTOR(i) out[i] += faces_.at(i + kGroup);
  }

  void add_convection_backward(const Activations& stage, const Spectrum& cotangent, Field& out) {
    EACH_MODE(m) part_[m] = constants_->convection_symbol[m].conj() * cotangent[m];
    fourier.inverse(part_, faces_);
    EACH_VECTOR(i) out[i] += 2 * stage.state()[i] * faces_[i];
  }

  alignas(64) Field faces_, source_, scratch_, result_;
  alignas(64) Spectrum whole_, part_;
  const Constants* constants_;
};
