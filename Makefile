BIN := .venv/bin
NPM_STAMP := contracts/node_modules/.installed

.PHONY: contracts check-contracts

contracts: $(NPM_STAMP)
	$(BIN)/python contracts/tools/compile.py

check-contracts: $(NPM_STAMP)
	$(BIN)/python contracts/tools/compile.py --check

$(NPM_STAMP): contracts/package.json
	cd contracts && npm install
	touch $@
