// Real Fourier transforms of any length, as numpy.fft.rfft and irfft define them.
#pragma once
#include <math.h>

#include "field.h"

constexpr int kModes = kCells / 2 + 1;

struct Factor {
  Real re, im;
  INLINE Factor conj() const { return {re, -im}; }
};

struct Complex {
  Lanes re, im;
  INLINE Complex operator+(const Complex& z) const { return {re + z.re, im + z.im}; }
  INLINE Complex operator-(const Complex& z) const { return {re - z.re, im - z.im}; }
  INLINE Complex conj() const { return {re, -im}; }
  INLINE Complex times_minus_i() const { return {im, -re}; }
};
INLINE Complex operator*(Real x, const Complex& z) { return {x * z.re, x * z.im}; }
INLINE Complex operator*(Factor w, const Complex& z) {
  return {w.re * z.re - w.im * z.im, w.re * z.im + w.im * z.re};
}

using Spectrum = Complex[kModes];
#define EACH_MODE(m) for (int m = 0; m < kModes; ++m)

class Fourier {
 public:
  Fourier() {
    for (int j = 0; j < kCells; ++j)
      roots_[j] = {Real(cos(2 * M_PI * j / kCells)), Real(-sin(2 * M_PI * j / kCells))};
  }

  void forward(const Field& u, Spectrum& out) {
    if constexpr (kPacked) {
      const Complex* z = transform<kLength>(reinterpret_cast<const Complex*>(&u.cell(0)), a_, b_);
      for (int m = 0; m <= kLength / 2; ++m) {
        const Complex mirror = z[m ? kLength - m : 0].conj();
        const Complex even = z[m] + mirror, odd = roots_[m] * (z[m] - mirror).times_minus_i();
        out[m] = Real(0.5) * (even + odd);
        out[kLength - m] = Real(0.5) * (even - odd).conj();
      }
    } else {
      for (int j = 0; j < kCells; ++j) b_[j] = {u.cell(j), Lanes{}};
      const Complex* z = transform<kLength>(b_, a_, b_);
      EACH_MODE(m) out[m] = z[m];
    }
  }

  // The inverse is the conjugate of the forward transform of the conjugate.
  void inverse(const Spectrum& v, Field& u) {
    if constexpr (kPacked) {
      b_[0] = {v[0].re + v[kLength].re, v[kLength].re - v[0].re};
      for (int m = 1; m <= kLength / 2; ++m) {
        const Complex own = v[m].conj(), mirror = v[kLength - m];
        const Complex even = own + mirror, odd = roots_[m] * (own - mirror).times_minus_i();
        b_[m] = even + odd;
        b_[kLength - m] = (even - odd).conj();
      }
    } else {
      for (int j = 0; j < kCells; ++j) b_[j] = j < kModes ? v[j].conj() : v[kCells - j];
    }
    const Complex* z = transform<kLength>(b_, a_, b_);
    for (int j = 0; j < kLength; ++j) {
      u.cell(kPacked ? 2 * j : j) = normalised(z[j].re);
      if constexpr (kPacked) u.cell(2 * j + 1) = normalised(-z[j].im);
    }
  }

 private:
  // An even number of real cells is transformed as half as many complex ones.
  static constexpr bool kPacked = kCells % 2 == 0;
  static constexpr int kLength = kPacked ? kCells / 2 : kCells;

  // Multiplying by a rounded 1 / kCells would scale the state a little at every step.
  static INLINE Lanes normalised(Lanes x) { return x / Real(kCells); }

  static constexpr int radix(int n) {
    if (n % 4 == 0) return 4;
    int prime = 2;
    while (n % prime) ++prime;
    return prime;
  }

  // Stockham's transform, which needs no reordering: a pass for each factor of N, from `x` to `y`.
  template <int N>
  const Complex* transform(const Complex* x, Complex* y, Complex* spare) const {
    if constexpr (N == 1) {
      return x;
    } else {
      constexpr int R = radix(N), M = N / R, S = kLength / N;
      for (int p = 0; p < M; ++p) {
        NO_UNROLL for (int q = 0; q < S; ++q)
          butterfly<R, S * M, S, (M > 1)>(x + q + S * p, y + q + S * R * p, p * (kCells / N));
      }
      return transform<M>(y, spare, y);
    }
  }

  template <int R, int In, int Out, bool Twist>
  INLINE void butterfly(const Complex* __restrict x, Complex* __restrict y, int angle) const {
    auto put = [&](int k, const Complex& z) { y[k * Out] = Twist && k ? roots_[k * angle] * z : z; };
    if constexpr (R == 2) {
      put(0, x[0] + x[In]), put(1, x[0] - x[In]);
    } else if constexpr (R == 4) {
      const Complex a = x[0] + x[2 * In], b = x[0] - x[2 * In];
      const Complex c = x[In] + x[3 * In], d = (x[In] - x[3 * In]).times_minus_i();
      put(0, a + c), put(1, b + d), put(2, a - c), put(3, b - d);
    } else {
      for (int k = 0; k < R; ++k) {
        Complex sum = x[0];
        for (int j = 1; j < R; ++j) sum = sum + roots_[j * k % R * (kCells / R)] * x[j * In];
        put(k, sum);
      }
    }
  }

  alignas(64) Complex a_[kLength], b_[kLength];
  Factor roots_[kCells];
};
