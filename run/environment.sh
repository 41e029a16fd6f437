# Sourced by the launchers, with $root and $flavour (run or test) set: sets up whatever is missing.
key="$root|${PETSC_DIR-}|${PETSC_ARCH-}|${MPICC-}|${PETSC_CONFIGURE_OPTIONS-}"
stamp="$root/.venv/ready-$flavour"
found=
if [[ -f $stamp ]]; then read -r found <"$stamp" || true; fi
if [[ $found != "$key" || $root/pyproject.toml -nt $stamp || $root/run/bootstrap.py -nt $stamp ]]; then
    "${PYTHON:-python3}" "$root/run/bootstrap.py" "$flavour" "$key" >&2
fi
export PATH="$root/.venv/bin:$PATH"
