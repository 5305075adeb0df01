# From the root of the checkout: conda env create -f environment.yml
name: plflab
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11,<3.14
  - arch-py>=7.2
  - ipykernel>=6.29
  - ipython>=8.24
  - ipywidgets>=8.1
  - jupyter_client>=8.6
  - jupyter_core>=5.1
  - jupyter_server>=2.14
  - jupyterlab>=4.2
  - llvmlite>=0.44
  - matplotlib-base>=3.9
  - nbclient>=0.10
  - nbconvert>=7.16
  - nbformat>=5.10
  - networkx>=3.6
  - numba>=0.61
  - numpy>=2.0
  - openpyxl>=3.1
  - pandas>=2.3
  - pillow>=10.3
  - platformdirs>=4
  - power-grid-model>=1.12
  - psutil>=5.9.4
  - pvlib>=0.13.1
  - pyarrow>=17
  - rdata>=1.0
  - scikit-learn>=1.5
  - scipy>=1.16
  - statsmodels>=0.14.4
  - threadpoolctl>=3.1
  - tqdm>=4.68
  - traitlets>=5.14
  - xlrd>=2.0
  - xlsxwriter>=3.2
  - pip
  - pip:
      # From pip, so that the solver gets the very release series that it is tested against.
      - pandapower>=3.5.6,<3.6
      - linerate>=5.0
      - --editable .
