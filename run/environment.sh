# Sourced by the launchers, with $root and $flavour (run, test or benchmark) set: sets up whatever is missing.
key="$root|${PETSC_DIR-}|${PETSC_ARCH-}|${MPICC-}|${PETSC_CONFIGURE_OPTIONS-}"

is_ready() {
    local stamp="$root/.venv/ready-$flavour" found= input
    [[ -f $stamp && -x $root/.venv/bin/python ]] && read -r found <"$stamp" && [[ $found == "$key" ]] || return 1
    for input in pyproject.toml run/constraints.txt run/environment.yml run/bootstrap.py; do
        [[ ! $root/$input -nt $stamp ]] || return 1
    done
}

# On a machine whose own Python is missing or too old, a conda tool lends one for the length of the set-up.
set_up() (
    python=${PYTHON:-python3}
    if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 8))' 2>/dev/null; then
        tool=$(type -P micromamba mamba conda | head -n 1) || true
        if [[ -n ${PYTHON-} || -z $tool ]]; then
            echo "set-up: error: $python is missing or older than 3.8. Install micromamba, or set PYTHON=/path/to/python"
            exit 1
        fi
        echo "set-up: taking a Python for the set-up from conda-forge"
        lent=$(mktemp -d)
        trap 'rm -rf "$lent"' EXIT
        # 3.10 cannot build from source, so no environment comes to depend on this folder.
        if ! "$tool" create --yes --quiet --prefix "$lent/env" --override-channels --channel conda-forge python=3.10; then
            echo "set-up: error: that failed. Check the network, or set PYTHON=/path/to/python"
            exit 1
        fi
        python=$lent/env/bin/python
    fi
    "$python" "$root/run/bootstrap.py" "$flavour" "$key"
)

is_ready || set_up >&2
export PATH="$root/.venv/bin:$PATH"
