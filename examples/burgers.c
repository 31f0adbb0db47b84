/*
 * Burgers' equation on periodic finite volumes, with an exported closure.
 *
 *   closure-study export MODEL --out closure.c
 *   cc -O2 -I. closure.c burgers.c -o burgers -lm
 *   ./burgers 64 < starts.txt > states.txt
 *
 * Each line of the input is a start. For each, it prints so many snapshots, one on a line.
 */

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "closure.h"

#define N CLOSURE_NX

static const double viscosity = 5e-4;

/* Jameson's flux, as in the study. A closure corrects the scheme that it was trained with. */
static double flux(double left, double right) {
  double jump = right - left;
  double diffusion = viscosity / CLOSURE_DX + fabs(left + right) / 4 - jump / 12;
  return (left * left + left * right + right * right) / 6 - diffusion * jump;
}

static void slope(const double *u, double *dudt) {
  closure(u, dudt);
  for (int i = 0; i < N; i++) {
    dudt[i] += (flux(u[(i + N - 1) % N], u[i]) - flux(u[i], u[(i + 1) % N])) / CLOSURE_DX;
  }
}

/* The classical Runge-Kutta method. */
static void step(double *u, double dt) {
  double k1[N], k2[N], k3[N], k4[N], v[N];
  slope(u, k1);
  for (int i = 0; i < N; i++) v[i] = u[i] + dt / 2 * k1[i];
  slope(v, k2);
  for (int i = 0; i < N; i++) v[i] = u[i] + dt / 2 * k2[i];
  slope(v, k3);
  for (int i = 0; i < N; i++) v[i] = u[i] + dt * k3[i];
  slope(v, k4);
  for (int i = 0; i < N; i++) u[i] += dt / 6 * (k1[i] + 2 * k2[i] + 2 * k3[i] + k4[i]);
}

int main(int count, char **arguments) {
  int snapshots = count == 2 ? atoi(arguments[1]) : 0;
  if (snapshots < 1) {
    fprintf(stderr, "usage: burgers SNAPSHOTS < starts.txt\n");
    return 2;
  }
  for (;;) {
    double u[N];
    int given = 0;
    while (given < N && scanf("%lf", &u[given]) == 1) given++;
    if (given == 0 && feof(stdin)) return 0;
    if (given < N) {
      fprintf(stderr, "a start must be %d numbers\n", N);
      return 2;
    }
    for (int snapshot = 0; snapshot < snapshots; snapshot++) {
      for (int substep = 0; substep < CLOSURE_SUBSTEPS; substep++) step(u, CLOSURE_DT);
      for (int i = 0; i < N; i++) printf("%.9g%c", u[i], i + 1 < N ? ' ' : '\n');
    }
  }
}
