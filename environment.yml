name: mlmc_core
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - cloudpickle>=3.0
  - filelock>=3.13
  - ipykernel>=6.29
  - ipywidgets>=8.1
  - jupyterlab>=4.2
  - lazy-loader>=0.4
  - llvmlite>=0.44
  - matplotlib>=3.9
  - nbclient>=0.10
  - nbformat>=5.10
  - numba>=0.61
  - numpy>=2.0
  - openpyxl>=3.1
  - pandas>=2.2.2
  - papermill>=2.6
  - platformdirs>=3.0
  - python-dateutil>=2.8.2
  - scipy>=1.13
  - tqdm>=4.66
  - pip
  - pip:
      - --editable .
