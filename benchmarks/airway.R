# The same with limma and voom.
suppressMessages(library(edgeR))
files <- commandArgs(TRUE)
counts <- as.matrix(read.csv(files[1], row.names = 1))
design <- model.matrix(~ celltype + dex, read.csv(files[2]))
genes <- DGEList(counts)
genes <- calcNormFactors(genes[filterByExpr(genes, design), , keep.lib.sizes = FALSE])
fit <- eBayes(lmFit(voom(genes, design), design))
print(topTable(fit, "dextreated", 60))
