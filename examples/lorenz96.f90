! The slow variables of Lorenz 96, with an exported closure in place of the fast ones.
!
!   closure-study export MODEL --out closure.f90
!   gfortran -O2 closure.f90 lorenz96.f90 -o lorenz96
!   ./lorenz96 100 < starts.txt > states.txt
!
! Each line of the input is a start. For each, it prints so many snapshots, one on a line.

program lorenz96
  use, intrinsic :: iso_fortran_env, only: real64, iostat_end
  use closure_model, only: closure, n => closure_nx, dt => closure_dt, substeps => closure_substeps
  implicit none

  real(real64), parameter :: forcing = 20
  real(real64), dimension(n) :: x, k1, k2, k3, k4
  character(32) :: argument
  integer :: snapshots, snapshot, substep, status

  call get_command_argument(1, argument)
  read (argument, *, iostat=status) snapshots
  if (status /= 0) error stop "usage: lorenz96 SNAPSHOTS < starts.txt"

  do
    read (*, *, iostat=status) x
    if (status == iostat_end) exit
    if (status /= 0) error stop "a start must be numbers, one for each variable"
    do snapshot = 1, snapshots
      do substep = 1, substeps  ! The classical Runge-Kutta method.
        k1 = slope(x)
        k2 = slope(x + dt / 2 * k1)
        k3 = slope(x + dt / 2 * k2)
        k4 = slope(x + dt * k3)
        x = x + dt / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
      end do
      print "(*(es17.8e3))", x
    end do
  end do

contains

  pure function slope(x)
    real(real64), intent(in) :: x(n)
    real(real64) :: slope(n), learned(n)

    call closure(x, learned)
    slope = cshift(x, -1) * (cshift(x, 1) - cshift(x, -2)) - x + forcing + learned
  end function slope
end program lorenz96
