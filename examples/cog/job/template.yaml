specificationVersion: jobtemplate-2023-09
name: Make a COG
parameterDefinitions:
  # Stepwell fills in these seven.
  - { name: InputFile, type: PATH, objectType: FILE, dataFlow: IN }
  - { name: WorkspacePath, type: PATH, objectType: DIRECTORY, dataFlow: OUT }
  - { name: BundlePath, type: PATH, objectType: DIRECTORY, dataFlow: IN }
  - { name: SdmaConnectorInvocationId, type: STRING }
  - { name: SdmaEventCorrelationId, type: STRING }
  - { name: OriginalFilePath, type: STRING }
  - { name: InputObjectKey, type: STRING }
  # The connector may set these.
  - { name: TileSize, type: INT, default: 512, minValue: 128 }
  - { name: Codec, type: STRING, default: DEFLATE, allowedValues: [DEFLATE, LZW, ZSTD] }
  # The queue's conda environment reads these.
  - { name: CondaPackages, type: STRING, default: rasterio }
  - { name: CondaChannels, type: STRING, default: conda-forge }
steps:
  - name: Convert
    script:
      actions:
        onRun:
          command: python
          args:
            - "{{Param.BundlePath}}/make_cog.py"
            - "{{Param.InputFile}}"
            - "{{Param.WorkspacePath}}"
            - "--tile-size={{Param.TileSize}}"
            - "--codec={{Param.Codec}}"
