# Sourced by the other scripts: installs what is missing, on Debian or Ubuntu.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
# QGIS's bindings belong to the system's Python, and another one first on PATH turns them off.
export PATH="/usr/bin:$PATH"
export QT_QPA_PLATFORM=${QT_QPA_PLATFORM:-offscreen}
# The tests start many Pythons, and each would compile the package anew.
unset PYTHONDONTWRITEBYTECODE

install_packages() {
    local package missing=() sudo=()
    if ! command -v dpkg-query >/dev/null; then
        echo "This is not Debian or Ubuntu, so these are taken to be installed: $*" >&2
        return
    fi
    for package in "$@"; do
        [[ $(dpkg-query -W -f='${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
            missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    echo "Installing ${missing[*]}" >&2
    ((EUID == 0)) || sudo=(sudo)
    "${sudo[@]}" apt-get update -qq >&2
    "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}

install_qgis() {
    # Without OpenBLAS, Debian's numpy falls back on a BLAS that is ten times slower.
    install_packages qgis python3-qgis qgis-providers python3-gdal gdal-bin python3-scipy \
        python3-shapely python3-pyproj python3-matplotlib python3-venv libopenblas0-pthread \
        fonts-dejavu-core
}

# make_venv FOLDER REQUIREMENTS [OPTION]: made again whenever the requirements change.
make_venv() {
    cmp -s "$2" "$1/requirements.txt" && return
    /usr/bin/python3 -m venv "${@:3}" "$1"
    "$1/bin/python" -m pip install --quiet --disable-pip-version-check -r "$2"
    cp "$2" "$1/requirements.txt"
}

install_tools() {
    install_qgis
    # The reference BLAS is for a test, PyQt6 needs EGL, and the desktop a screen.
    install_packages git libblas3 liblapack3 libegl1 xvfb
    make_venv "$root/.venv" "$root/scripts/requirements.txt" --system-site-packages
}

# Debian 12's qgis_process is a wrapper with a flag that the program itself rejects.
find_qgis_process() {
    command -v qgis_process.bin || command -v qgis_process
}
