apiVersion: v2
name: phosdia
description: "DIA phosphoproteomics: runs in, localised and quantified sites out"
type: application
version: 0.1.0
appVersion: 0.1.0
# Pod failure policies are stable from here on.
kubeVersion: ">=1.31.0-0"
